package blockformat

import (
	"hash/crc32"
	"sync"
)

const (
	// FrameBytes is the most that one message carries.
	FrameBytes = 256 << 10
	// MaxBlockBytes bounds the table of checksums that a datanode holds while it
	// writes a block.
	MaxBlockBytes = 1 << 30
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// CRC continues a CRC32C, which starts at 0.
func CRC(seed uint32, data []byte) uint32 { return crc32.Update(seed, castagnoli, data) }

// Frame is a buffer for one message. One from NewFrame holds old bytes.
type Frame [FrameBytes]byte

var frames = sync.Pool{New: func() any { return new(Frame) }}

// NewFrame borrows a frame until Release.
func NewFrame() *Frame { return frames.Get().(*Frame) }

// Release gives the frame back.
func (f *Frame) Release() { frames.Put(f) }
