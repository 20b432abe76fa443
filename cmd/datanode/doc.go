// Datanode stores the blocks of a d3store cluster, and sums them for repair.
package main
