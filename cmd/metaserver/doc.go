// Metaserver keeps a d3store cluster's metadata in a Raft group, and directs
// its repairs.
package main
