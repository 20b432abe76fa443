// Package store keeps checksummed block files in a datanode's directories.
//
// Call Open, learn the cluster's id, call Claim, and only then use blocks. From
// then on a Store is safe for concurrent use.
package store
