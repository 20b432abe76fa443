// Package client stores and reads objects.
//
// A Client is safe for concurrent use, and meant to be kept. It finds the
// metaserver leader and follows it, and moves object bytes straight to and from
// the datanodes, a few rows of a stripe at a time.
//
// When Put returns nil, the object is durable and visible to all. When it fails,
// the key has the old object or the new one, never a mixture. A Handle reads one
// version of an object, whatever happens to its key meanwhile, and no method
// ever returns a byte that has not passed a checksum.
//
// Match errors with errors.Is against the Err variables.
package client
