// S3gateway serves the objects of a d3store cluster over the S3 protocol.
package main
