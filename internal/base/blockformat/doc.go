// Package blockformat has the sizes and checksums of a block's bytes, which are the same
// on a disk and on the network.
package blockformat
