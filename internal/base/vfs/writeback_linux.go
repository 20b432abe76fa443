package vfs

import "golang.org/x/sys/unix"

const writebackBytes = 1 << 20

// WriteAt starts each finished mebibyte on its way to the disk. That promises
// nothing, but the disk then works while the rest arrives, and Sync has little
// left to wait for.
func (f osFile) WriteAt(data []byte, offset int64) (int, error) {
	n, err := f.File.WriteAt(data, offset)
	from := offset / writebackBytes * writebackBytes
	to := (offset + int64(n)) / writebackBytes * writebackBytes
	if to > from {
		_ = unix.SyncFileRange(int(f.Fd()), from, to-from, unix.SYNC_FILE_RANGE_WRITE) // Sync reports any failure.
	}
	return n, err
}
