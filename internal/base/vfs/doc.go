// Package vfs is the seam between the block store and the disk, so that tests
// can cut the power or fail any call.
package vfs
