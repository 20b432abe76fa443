//go:build unix && !linux

package vfs

import "golang.org/x/sys/unix"

// countingUnit returns the size of the blocks in which statfs counts.
func countingUnit(stat *unix.Statfs_t) int64 { return int64(stat.Bsize) }
