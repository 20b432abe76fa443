// Package datanode is the server that stores blocks and sums them.
//
// It knows nothing of layouts or objects. It acknowledges a block only once it
// is durable, returns only bytes that match their checksums, and unlinks a copy
// only on the leader's tombstone. A copy that the leader merely judges dead goes to
// the trash, and comes back if a later verdict differs or someone asks for it.
//
// # The caller's duties
//
// Call [Start], watch [Server.Failed], and Close the server at the end, also after
// a failure. Give a node the same id, rack and directories at every start, one
// directory for each disk, and let nothing else write to them.
package datanode
