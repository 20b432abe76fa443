package stripeinfo

import (
	"fmt"
	"slices"
	"sync"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/pkg/codec"
)

// MaxStripesPerWrite keeps a commit within one message and one Raft entry.
const MaxStripesPerWrite = 100_000

// FormatID writes a stripe id as logs, file names and d3ctl all do.
func FormatID(id uint64) string { return fmt.Sprintf("%016x", id) }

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

// PlainRead returns the vertex that reads one block of a stripe, from where its record says.
func PlainRead(stripe *api.Stripe, index int) *api.Vertex {
	block := stripe.Blocks[index]
	v := Single(block.Node, ExpectedOf(stripe, index))
	v.Disks = []uint64{block.Disk}
	return v
}

// Holders returns the node of each block of a stripe, which may be nil.
func Holders(stripe *api.Stripe) []string {
	nodes := make([]string, len(stripe.GetBlocks()))
	for i, block := range stripe.GetBlocks() {
		nodes[i] = block.Node
	}
	return nodes
}

// Lost reports whether a block cannot be counted on even when its node is up.
// The node is nil if the cluster does not have it.
func Lost(block *api.Block, node *api.Node) bool {
	return block.Bad || node == nil || node.Mode == api.NodeMode_NODE_MODE_FAILED || !slices.Contains(node.Disks, block.Disk)
}

// Durable reports whether a stripe would survive the loss of one more block. No
// write is acknowledged below that.
func Durable(code codec.Code, missing codec.Set) bool {
	for index := range code.Blocks() {
		if !code.Recoverable(missing.With(index)) {
			return false
		}
	}
	return true
}

// Unplaced returns the blocks that have no node.
func Unplaced(nodes []string) codec.Set {
	var missing codec.Set
	for i, node := range nodes {
		if node == "" {
			missing = missing.With(i)
		}
	}
	return missing
}
