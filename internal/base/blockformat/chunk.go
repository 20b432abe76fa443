package blockformat

import "encoding/binary"

const (
	// ChunkBytes of a stored block share a checksum.
	ChunkBytes = 64 << 10
	// checksumBytes is the size of a chunk's checksum in a table of them.
	checksumBytes = 4
)

// ChunkSeed ties a chunk's checksum to its place, so that good bytes written to
// the wrong place are seen as bad.
func ChunkSeed(stripe uint64, index uint32, offset int64) uint32 {
	var b [20]byte
	binary.BigEndian.PutUint64(b[0:], stripe)
	binary.BigEndian.PutUint32(b[8:], index)
	binary.BigEndian.PutUint64(b[12:], uint64(offset))
	return CRC(0, b[:])
}

// TableBytes is the size of the checksums of so many bytes.
func TableBytes(length int64) int64 { return checksumBytes * ((length + ChunkBytes - 1) / ChunkBytes) }

// FirstBadChunk takes whole chunks from offset on, and a table that starts with
// theirs. It returns the offset of the first that fails, or -1.
func FirstBadChunk(stripe uint64, index uint32, offset int64, data, table []byte) int64 {
	for ; len(data) > 0; table = table[checksumBytes:] {
		n := min(len(data), ChunkBytes)
		if CRC(ChunkSeed(stripe, index, offset), data[:n]) != binary.BigEndian.Uint32(table) {
			return offset
		}
		data, offset = data[n:], offset+int64(n)
	}
	return -1
}
