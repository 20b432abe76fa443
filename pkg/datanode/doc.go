// Package datanode is the server that stores blocks and sums them.
//
// It knows nothing of layouts or objects. It acknowledges a block only once it
// is durable, returns only bytes that match their checksums, and deletes a copy
// only when the leader has judged it dead.
//
// # The caller's duties
//
// Call [Start], watch [Server.Failed], and Close the server at the end, also after
// a failure. Give a node the same id, rack and directories at every start, one
// directory for each disk, and let nothing else write to them.
package datanode
