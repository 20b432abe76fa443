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

// stripeWriter writes the blocks of one stripe, and fills in its record. A block
// with no node in the record is one that is missing.
type stripeWriter struct {
	*Writer
	stripe *api.Stripe
	code   codec.Code
	nodes  directory

	mu      sync.Mutex // keeps keepAlive off the uploads during a row
	uploads []*blockio.Upload
	failed  []string // nodes
	cause   error    // the most telling of their errors
}

func (w *Writer) newStripeWriter(stripe *api.Stripe, nodes []*api.Node) (*stripeWriter, error) {
	code, err := stripeinfo.CodeOf(stripe)
	if err != nil {
		return nil, err
	}
	return &stripeWriter{Writer: w, stripe: stripe, code: code, nodes: directory{}.learn(nodes), uploads: make([]*blockio.Upload, code.Blocks())}, nil
}

func (w *Writer) startStripe(reserved *api.ReserveResponse) (*stripeWriter, error) {
	s, err := w.newStripeWriter(reserved.Stripe, reserved.Nodes)
	if err != nil {
		return nil, err
	}
	connect := func(index int) (err error) {
		name := &api.Copy{Stripe: s.stripe.Id, Index: uint32(index)}
		s.uploads[index], err = blockio.StartUpload(s.ctx, s.pool, s.nodeOf(index), name)
		return err
	}
	if err := s.insist(s.present(), connect); err != nil {
		return nil, err
	}
	return s, s.check(stripeinfo.Durable(s.code, s.missing()))
}

func (s *stripeWriter) nodeOf(index int) *api.Node { return s.nodes[s.stripe.Blocks[index].Node] }

func (s *stripeWriter) missing() codec.Set { return stripeinfo.Unplaced(stripeinfo.Holders(s.stripe)) }

func (s *stripeWriter) present() []int {
	var indexes []int
	for index, block := range s.stripe.Blocks {
		if block.Node != "" {
			indexes = append(indexes, index)
		}
	}
	return indexes
}

// each runs do on blocks in parallel, and gives up on the nodes where it fails.
func (s *stripeWriter) each(indexes []int, do func(index int) error) (allWorked bool) {
	errs := make([]error, len(indexes))
	var all sync.WaitGroup
	for i, index := range indexes {
		all.Go(func() { errs[i] = do(index) })
	}
	all.Wait()
	before := len(s.failed)
	for i, index := range indexes {
		s.drop(index, errs[i])
	}
	return len(s.failed) == before
}

// insist is each, and then each again on substitutes for the nodes that failed.
func (s *stripeWriter) insist(indexes []int, do func(index int) error) (err error) {
	for round := 0; !s.each(indexes, do) && round < substituteRounds; round++ {
		if indexes, err = s.substitute(); err != nil {
			return err
		}
	}
	return nil
}

// substitute gives missing blocks new nodes where it can, and returns those blocks.
func (s *stripeWriter) substitute() ([]int, error) {
	response, err := s.meta.Substitute(s.ctx, &api.SubstituteRequest{Stripe: s.stripe, Avoid: s.failed})
	if err != nil {
		return nil, err
	}
	s.nodes.learn(response.Nodes)
	placed := slices.DeleteFunc(s.missing().Indexes(), func(index int) bool { return response.Placed[index] == "" })
	for _, index := range placed {
		s.stripe.Blocks[index].Node = response.Placed[index]
	}
	return placed, nil
}

// drop does nothing with a nil error.
func (s *stripeWriter) drop(index int, err error) {
	if err == nil {
		return
	}
	block := s.stripe.Blocks[index]
	if s.ctx.Err() == nil {
		s.shun(block.Node)
	}
	if s.uploads[index] != nil {
		s.uploads[index].Close()
	}
	if fault.Reason(s.cause) != api.Reason_REASON_FULL {
		s.cause = err
	}
	s.failed, s.uploads[index], block.Node = append(s.failed, block.Node), nil, ""
}

// check explains why the stripe has too few blocks, unless it has enough.
func (s *stripeWriter) check(enough bool) error {
	if s.ctx.Err() != nil || enough {
		return context.Cause(s.ctx)
	}
	counts := fmt.Sprintf("only %d of the %d blocks of a stripe could be written", len(s.present()), s.code.Blocks())
	if fault.Reason(s.cause) == api.Reason_REASON_FULL {
		return fault.Errorf(api.Reason_REASON_FULL, "the cluster is full: %s; delete objects or add nodes", counts)
	}
	return fault.Errorf(api.Reason_REASON_TOO_FEW_NODES, "%s (%v); run `d3ctl status` to see which nodes are down", counts, s.cause)
}

// stream deals rows to the blocks until the stripe or the source ends.
func (s *stripeWriter) stream(source *source) error {
	geometry := stripeinfo.Geometry(s.code, s.stripe)
	k, widest := s.code.DataBlocks(), int(geometry.RowAt(0).Width)
	buffer, _ := rowBuffers.Get().(*[]byte)
	if buffer == nil || cap(*buffer) < widest*s.code.Blocks() {
		buffer = new(make([]byte, widest*s.code.Blocks()))
	}
	defer rowBuffers.Put(buffer)
	cells := make([][]byte, s.code.Blocks())
	for s.stripe.Length = 0; s.stripe.Length < geometry.Length; {
		row := (*buffer)[:widest*len(cells)]
		n, err := source.take(row[:geometry.RowAt(s.stripe.Length).Length])
		if err != nil || n == 0 {
			return err
		}
		s.stripe.Length += int64(n)
		width := (n + k - 1) / k
		clear(row[n : width*k])
		for i := range cells {
			cells[i] = row[i*width : (i+1)*width]
		}
		if err := s.code.Encode(cells); err != nil {
			return err
		}
		if s.BeforeRow != nil {
			if err := s.BeforeRow(s.stripe, s.code, cells, n); err != nil {
				return err
			}
		}
		if err := s.send(cells); err != nil {
			return err
		}
	}
	return nil
}

// send needs no goroutine for each block: a write returns once it is queued, so
// the cells of a row still travel side by side.
func (s *stripeWriter) send(cells [][]byte) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	before := len(s.failed)
	for index, cell := range cells {
		// The record has the CRC of a missing block too, to check its repair against.
		block := s.stripe.Blocks[index]
		block.Crc32C = blockformat.CRC(block.Crc32C, cell)
		if s.uploads[index] != nil {
			s.drop(index, s.uploads[index].Write(cell, block.Crc32C))
		}
	}
	return s.check(len(s.failed) == before || s.code.Recoverable(s.missing()))
}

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
	s.each(s.present(), func(index int) (err error) {
		defer s.uploads[index].Close()
		block := s.stripe.Blocks[index]
		block.Disk, err = s.uploads[index].Finish(block.Crc32C)
		return err
	})
	clear(s.uploads)
	return s.mend()
}

// mend has substitutes sum the blocks that were lost on the way from the others,
// since their bytes are no longer here.
func (s *stripeWriter) mend() error {
	if missing := s.missing(); len(s.failed) > 0 && missing != 0 && s.code.Recoverable(missing) {
		placed, err := s.substitute()
		if err != nil {
			return err
		}
		if err := s.insist(placed, func(index int) error { return s.rebuild(index, missing) }); err != nil {
			return err
		}
	}
	return s.check(stripeinfo.Durable(s.code, s.missing()))
}

func (s *stripeWriter) rebuild(index int, missing codec.Set) error {
	target := s.nodeOf(index)
	step, err := s.nodes.planner().RebuildOn(s.code, stripeinfo.Holders(s.stripe), missing, index, target.Id)
	if err != nil {
		return err
	}
	disks, err := blockio.Rebuild(s.ctx, s.pool, target.Address, planwire.Step(s.stripe, step, 0, nil), nil)
	if err == nil {
		s.stripe.Blocks[index].Disk = disks[0]
	}
	return err
}
