// Package datanode is the server that stores blocks and sums them.
//
// It knows nothing of layouts or objects. It acknowledges a block only once it
// is durable, returns only bytes that match their checksums, and deletes a copy
// only when the leader has judged it dead.
//
// Start a Server, watch Failed, and Close it.
package datanode
