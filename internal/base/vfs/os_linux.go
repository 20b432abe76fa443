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

// ReadAhead asks in pieces, since the kernel cuts a request short at the most that the device
// takes at once. The pieces are adjacent, so a spinning disk still seeks only once.
func (f osFile) ReadAhead(offset, length int64) {
	const pieceBytes = 512 << 10
	end := offset + length
	for at := offset; at < end; at += pieceBytes {
		_ = unix.Fadvise(int(f.Fd()), at, min(pieceBytes, end-at), unix.FADV_WILLNEED) // The read reports any failure.
	}
}

// countingUnit returns the size of the fragments in which statfs counts. Bsize is only the best
// size for a transfer, which some file systems make far larger.
func countingUnit(stat *unix.Statfs_t) int64 {
	if stat.Frsize > 0 {
		return int64(stat.Frsize) //nolint:unconvert // It has 32 bits on some processors.
	}
	return int64(stat.Bsize) //nolint:unconvert // As above.
}
