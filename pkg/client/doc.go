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
// # The caller's duties
//
// Close the Client at the end. Match errors with errors.Is against the Err
// variables, never by their text. A write that fails with [ErrUnavailable], or
// whose context ends, may still have happened. After a failed read, discard what
// it wrote or carry on from there with the same Handle. Complete or abort each
// upload, or its parts take up room until it expires. Name the fields in a struct
// literal, because later releases add more.
package client
