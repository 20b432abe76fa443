// Package store keeps checksummed block files in a datanode's directories.
//
// Call Open, learn the cluster's id, call Claim, and only then use blocks. From
// then on a Store is safe for concurrent use.
//
// A copy lies in a disk's blocks folder or in its trash. Only Remove and the
// eviction of trash destroy one, and nothing is evicted until AllowEviction.
package store
