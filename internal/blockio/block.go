// Package blockio moves block bytes to and from datanodes, with a checksum on
// every hop and a deadline on every wait.
package blockio

import (
	"hash/crc32"
	"sync"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/pkg/codec"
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

// Geometry returns how a stripe's bytes lie in its blocks.
func Geometry(code codec.Code, stripe *api.Stripe) codec.Geometry {
	return codec.Geometry{DataBlocks: code.DataBlocks(), CellBytes: stripe.CellBytes, Length: stripe.Length}
}

var codes sync.Map

// CodeOf returns a stripe's code. Parsing is remembered, since a scan meets the
// same few codes a million times.
func CodeOf(stripe *api.Stripe) (codec.Code, error) {
	if code, ok := codes.Load(stripe.Code); ok {
		return code.(codec.Code), nil
	}
	code, err := codec.Parse(stripe.Code)
	if err == nil && code.String() == stripe.Code {
		codes.Store(stripe.Code, code)
	}
	return code, err
}

// BlockBytes returns the length of each block of a stripe, or 0 if its code is
// unknown.
func BlockBytes(stripe *api.Stripe) int64 {
	code, err := CodeOf(stripe)
	if err != nil {
		return 0
	}
	return Geometry(code, stripe).BlockBytes()
}

// ExpectedOf returns what the record says of one block.
func ExpectedOf(stripe *api.Stripe, index int) *api.Expected {
	block := stripe.Blocks[index]
	return &api.Expected{
		Copy:   &api.Copy{Stripe: stripe.Id, Index: uint32(index), Epoch: block.Epoch},
		Length: BlockBytes(stripe),
		Crc32C: block.Crc32C,
	}
}

// Single returns the vertex that reads one block as it is.
func Single(node string, block *api.Expected) *api.Vertex {
	return &api.Vertex{Node: node, Blocks: []*api.Expected{block}, Rows: [][]byte{{1}}}
}
