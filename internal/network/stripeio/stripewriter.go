package stripeio

import (
	"context"
	"fmt"
	"slices"
	"sync"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/blockformat"
	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/internal/base/stripeinfo"
	"github.com/d3store/d3store/internal/network/blockio"
	"github.com/d3store/d3store/internal/network/planwire"
	"github.com/d3store/d3store/pkg/codec"
)

// substituteRounds bounds how often a block is sent on to yet another node.
const substituteRounds = 3

// rowBuffers holds *[]byte with old bytes in them.
var rowBuffers sync.Pool

// stripeWriter writes the blocks of one stripe, and fills in its record. A block with no
// node in the record is one that is missing.
type stripeWriter struct {
	*Writer
	stripe *api.Stripe
	code   codec.Code
	nodes  knownNodes

	mu          sync.Mutex                // keeps keepAlive off the uploads during a row
	uploads     []*blockio.Upload         // by index; nil if the block is missing or finished
	cancels     []context.CancelCauseFunc // by index; each ends the call that stores its block
	failedNodes []string
	cause       error // the most telling of their errors
}

func (w *Writer) newStripeWriter(stripe *api.Stripe, nodes []*api.Node) (*stripeWriter, error) {
	code, err := stripeinfo.CodeOf(stripe)
	if err != nil {
		return nil, err
	}
	return &stripeWriter{
		Writer: w, stripe: stripe, code: code, nodes: newKnownNodes(nodes),
		uploads: make([]*blockio.Upload, code.Blocks()), cancels: make([]context.CancelCauseFunc, code.Blocks()),
	}, nil
}

// connect opens an upload for each block.
func (s *stripeWriter) connect() error {
	err := s.retryOnSubstitutes(s.present(), func(ctx context.Context, index int) (err error) {
		name := &api.Copy{Stripe: s.stripe.Id, Index: uint32(index)}
		s.uploads[index], err = blockio.StartUpload(ctx, s.pool, s.nodeOf(index), name)
		return err
	})
	if err != nil {
		return err
	}
	return s.errorUnless(stripeinfo.Durable(s.code, s.missing()))
}

func (s *stripeWriter) nodeOf(index int) *api.Node { return s.nodes[s.stripe.Blocks[index].Node] }

// missing returns the blocks that have no node.
func (s *stripeWriter) missing() codec.Set { return stripeinfo.Unplaced(stripeinfo.Holders(s.stripe)) }

// present returns the blocks that have a node.
func (s *stripeWriter) present() []int {
	var indexes []int
	for index, block := range s.stripe.Blocks {
		if block.Node != "" {
			indexes = append(indexes, index)
		}
	}
	return indexes
}

// retryOnSubstitutes runs do for each block, and again on another node wherever it fails.
// A block for which no node works stays missing, which is no error.
func (s *stripeWriter) retryOnSubstitutes(indexes []int, do func(ctx context.Context, index int) error) error {
	contexts := make([]context.Context, s.code.Blocks())
	for round := 0; ; round++ {
		for _, index := range indexes {
			contexts[index], s.cancels[index] = context.WithCancelCause(s.ctx)
		}
		if s.inParallel(indexes, func(index int) error { return do(contexts[index], index) }) || round == substituteRounds {
			return nil
		}
		var err error
		indexes, err = s.chooseSubstitutes()
		if err != nil {
			return err
		}
	}
}

// chooseSubstitutes gives missing blocks new nodes where the leader has any, and returns those blocks.
func (s *stripeWriter) chooseSubstitutes() ([]int, error) {
	response, err := s.meta.Substitute(s.ctx, &api.SubstituteRequest{Stripe: s.stripe, Avoid: s.failedNodes})
	if err != nil {
		return nil, err
	}
	s.nodes.add(response.Nodes)
	placed := slices.DeleteFunc(s.missing().Indexes(), func(index int) bool { return response.Placed[index] == "" })
	for _, index := range placed {
		s.stripe.Blocks[index].Node = response.Placed[index]
	}
	return placed, nil
}

// markMissing gives up on a block's node, and makes the client avoid that node for a while.
func (s *stripeWriter) markMissing(index int, cause error) {
	block := s.stripe.Blocks[index]
	// If the whole write has been cancelled, the node is not at fault.
	if s.ctx.Err() == nil {
		s.avoid(block.Node)
	}
	if s.uploads[index] != nil {
		s.uploads[index].Close()
		s.uploads[index] = nil
	}
	// A full node says more about what the user can do than any other failure.
	if fault.Reason(s.cause) != api.Reason_REASON_FULL {
		s.cause = cause
	}
	s.failedNodes = append(s.failedNodes, block.Node)
	block.Node = ""
}

// errorUnless explains why the stripe has too few blocks. If it has enough, the only error
// is that the write has been cancelled.
func (s *stripeWriter) errorUnless(enoughBlocks bool) error {
	if s.ctx.Err() != nil || enoughBlocks {
		return context.Cause(s.ctx)
	}
	counts := fmt.Sprintf("only %d of the %d blocks of a stripe could be written", len(s.present()), s.code.Blocks())
	if fault.Reason(s.cause) == api.Reason_REASON_FULL {
		return fault.Errorf(api.Reason_REASON_FULL, "the cluster is full: %s; delete objects or add nodes", counts)
	}
	return fault.Errorf(api.Reason_REASON_TOO_FEW_NODES, "%s (%v); run `d3ctl status` to see which nodes are down", counts, s.cause)
}

// stream sends rows until the stripe is full or the source ends. The stripe's length, which
// was the most that it may hold, is then what it does hold.
func (s *stripeWriter) stream(source *source) error {
	geometry := stripeinfo.Geometry(s.code, s.stripe)
	rowBytes := int(geometry.RowAt(0).Width) * s.code.Blocks()
	buffer, _ := rowBuffers.Get().(*[]byte)
	if buffer == nil || cap(*buffer) < rowBytes {
		buffer = new(make([]byte, rowBytes))
	}
	defer rowBuffers.Put(buffer)
	row := (*buffer)[:rowBytes]
	cells := make([][]byte, s.code.Blocks())
	s.stripe.Length = 0
	for s.stripe.Length < geometry.Length {
		n, err := source.take(row[:geometry.RowAt(s.stripe.Length).Length])
		if err != nil || n == 0 {
			return err
		}
		s.stripe.Length += int64(n)
		if err := encodeRow(s.code, row, n, cells); err != nil {
			return err
		}
		if s.BeforeRow != nil {
			if err := s.BeforeRow(s.stripe, s.code, cells, n); err != nil {
				return err
			}
		}
		if err := s.sendRow(cells, s.stripe.Length == int64(n)); err != nil {
			return err
		}
	}
	return nil
}

// encodeRow pads the first dataBytes of a buffer to whole cells, and writes the parity after
// them. It points cells at each block's share.
func encodeRow(code codec.Code, row []byte, dataBytes int, cells [][]byte) error {
	k := code.DataBlocks()
	width := (dataBytes + k - 1) / k
	clear(row[dataBytes : width*k])
	for i := range cells {
		cells[i] = row[i*width : (i+1)*width]
	}
	return code.Encode(cells)
}

// sendRow sends each cell to its block's upload. The first row only has to be queued, which
// never waits, so it needs no goroutines. That is the whole of a small stripe.
func (s *stripeWriter) sendRow(cells [][]byte, first bool) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	// The record has the CRC of a missing block too, to check its repair against.
	for index, block := range s.stripe.Blocks {
		block.Crc32C = blockformat.CRC(block.Crc32C, cells[index])
	}
	send := func(index int) error { return s.uploads[index].Write(cells[index], s.stripe.Blocks[index].Crc32C) }
	run := s.inParallel
	if first {
		run = s.inTurn
	}
	allSent := run(s.present(), send)
	return s.errorUnless(allSent || s.code.Recoverable(s.missing()))
}

// keepAlive tells the nodes that more rows will come.
func (s *stripeWriter) keepAlive() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, upload := range s.uploads {
		if upload != nil {
			_ = upload.KeepAlive() // The next write meets the same failure.
		}
	}
}

// finish makes the stripe durable.
func (s *stripeWriter) finish() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.inParallel(s.present(), func(index int) (err error) {
		defer s.uploads[index].Close()
		block := s.stripe.Blocks[index]
		block.Disk, err = s.uploads[index].Finish(block.Crc32C)
		return err
	})
	clear(s.uploads)
	defer s.releaseContexts()
	return s.rebuildMissing()
}

// releaseContexts frees the blocks' contexts, of which a long write would gather millions.
func (s *stripeWriter) releaseContexts() {
	for _, cancel := range s.cancels {
		if cancel != nil {
			cancel(context.Canceled)
		}
	}
}

// rebuildMissing has substitutes sum the missing blocks from the others, since their bytes
// are no longer here. It fails unless the stripe would then survive one more loss.
func (s *stripeWriter) rebuildMissing() error {
	missing := s.missing()
	// If no node has failed, the leader had no node for those blocks in the first place.
	if len(s.failedNodes) > 0 && missing != 0 && s.code.Recoverable(missing) {
		placed, err := s.chooseSubstitutes()
		if err != nil {
			return err
		}
		if err := s.retryOnSubstitutes(placed, func(ctx context.Context, index int) error { return s.rebuild(ctx, index, missing) }); err != nil {
			return err
		}
	}
	return s.errorUnless(stripeinfo.Durable(s.code, s.missing()))
}

// rebuild has the node of one block sum it from the blocks that are not missing.
func (s *stripeWriter) rebuild(ctx context.Context, index int, missing codec.Set) error {
	target := s.nodeOf(index)
	step, err := s.nodes.planner().RebuildOn(s.code, stripeinfo.Holders(s.stripe), missing, index, target.Id)
	if err != nil {
		return err
	}
	request := planwire.Step(s.stripe, step, 0, nil)
	request.EarlierCopies = &api.EarlierCopies{} // The stripe is new.
	disks, err := blockio.Rebuild(ctx, s.pool, target.Address, request, nil)
	if err != nil {
		return err
	}
	s.stripe.Blocks[index].Disk = disks[0]
	return nil
}
