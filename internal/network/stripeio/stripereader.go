package stripeio

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/blockformat"
	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/internal/base/pause"
	"github.com/d3store/d3store/internal/base/stripeinfo"
	"github.com/d3store/d3store/pkg/codec"
)

const (
	// maxTries is how often a reader tries all the blocks of a stripe before it calls the
	// stripe unreadable.
	maxTries   = 3
	retryPause = 200 * time.Millisecond
)

// blockRank is how willing a reader is to use a block. Lower is better.
type blockRank int

const (
	healthy  blockRank = iota
	slow               // its node has lately been slow, or failed this client
	doubtful           // the leader counts it as missing, but it may yet answer
	unusable           // it has no node, or has failed this read
)

// stripeReader knows which blocks of a stripe are worth reading.
type stripeReader struct {
	*Reader
	ctx      context.Context
	stripe   *api.Stripe
	code     codec.Code
	geometry codec.Geometry

	failedBlocks codec.Set
	slowBlocks   codec.Set
	lastFailure  error
	retries      int // since a row was last received
}

func newStripeReader(ctx context.Context, reader *Reader, stripe *api.Stripe) (*stripeReader, error) {
	code, err := stripeinfo.CodeOf(stripe)
	if err != nil || stripe.CellBytes <= 0 || stripe.CellBytes > blockformat.FrameBytes {
		return nil, fmt.Errorf("stripe %s was written in a way that this client does not know; upgrade it", stripeinfo.FormatID(stripe.Id))
	}
	return &stripeReader{Reader: reader, ctx: ctx, stripe: stripe, code: code, geometry: stripeinfo.Geometry(code, stripe)}, nil
}

// ranks returns the rank of each block.
func (r *stripeReader) ranks() []blockRank {
	avoided := r.AvoidedNodes()
	ranks := make([]blockRank, len(r.stripe.Blocks))
	for index, block := range r.stripe.Blocks {
		node := r.nodes[block.Node]
		switch {
		case node == nil || r.failedBlocks.Has(index):
			ranks[index] = unusable
		case node.Down || stripeinfo.Lost(block, node):
			ranks[index] = doubtful
		case r.slowBlocks.Has(index) || slices.Contains(avoided, node.Id):
			ranks[index] = slow
		}
	}
	return ranks
}

// unhealthyBlocks returns the blocks that a reader would rather not use.
func unhealthyBlocks(ranks []blockRank) codec.Set {
	var blocks codec.Set
	for index, rank := range ranks {
		if rank != healthy {
			blocks = blocks.With(index)
		}
	}
	return blocks
}

// chooseBlocks returns k blocks that give all the data: the best first, and data before parity.
func chooseBlocks(code codec.Code, ranks []blockRank) ([]int, error) {
	var preferred []int
	for wanted := healthy; wanted < unusable; wanted++ {
		for index, rank := range ranks {
			if rank == wanted {
				preferred = append(preferred, index)
			}
		}
	}
	return code.Basis(preferred)
}

// noteFailure lowers the rank of a block that could not be read, unless it has merely moved.
// It returns an error only if the whole stripe is gone.
func (r *stripeReader) noteFailure(index int, err error) error {
	block := r.stripe.Blocks[index]
	r.lastFailure = err
	switch fault.Reason(err) {
	case api.Reason_REASON_NO_BLOCK, api.Reason_REASON_NO_NODE:
		// It has probably moved. If the leader cannot say, the other blocks may do.
		if err := r.refresh(); fault.Reason(err) == api.Reason_REASON_CONFLICT {
			return err
		}
		if r.stripe.Blocks[index].Epoch != block.Epoch {
			return nil
		}
	case api.Reason_REASON_BAD_BLOCK, api.Reason_REASON_SICK_DISK:
		// The node's other blocks are probably fine.
	default:
		r.avoid(block.Node)
	}
	if errors.Is(err, errSlow) {
		r.slowBlocks = r.slowBlocks.With(index)
	} else {
		r.failedBlocks = r.failedBlocks.With(index)
	}
	return nil
}

// refresh asks the leader where the stripe's blocks are now.
func (r *stripeReader) refresh() error {
	stripe, err := r.fetch(r.ctx, r.stripe.Id)
	if err != nil {
		return err
	}
	r.stripe = stripe
	return nil
}

// retryAllBlocks forgets which blocks have failed, and asks again where they are. It is the
// last resort once too few are left.
func (r *stripeReader) retryAllBlocks() error {
	r.retries++
	if r.retries >= maxTries {
		lost := slices.DeleteFunc(r.ranks(), func(rank blockRank) bool { return rank != unusable })
		return fault.Errorf(api.Reason_REASON_UNREADABLE, "%d of the %d blocks of stripe %s are lost or out of reach, too many for %s (%v); "+
			"run `d3ctl status` to see which nodes to bring back",
			len(lost), r.code.Blocks(), stripeinfo.FormatID(r.stripe.Id), r.code, r.lastFailure)
	}
	if !pause.For(r.ctx, retryPause) {
		return r.ctx.Err()
	}
	r.failedBlocks = 0
	return r.refresh()
}

// ranges cuts a range of the stripe into up to three: part of a row, whole rows, and part
// of a row. The two kinds are read in different ways.
func (r *stripeReader) ranges(from, to int64) []*rangeReader {
	var ranges []*rangeReader
	addUpTo := func(end int64, wholeRows bool) {
		if end > from {
			ranges = append(ranges, &rangeReader{stripeReader: r, from: from, to: end, wholeRows: wholeRows})
			from = end
		}
	}
	if first := r.geometry.RowAt(from); from > first.Start {
		addUpTo(min(to, first.Start+first.Length), false)
	}
	addUpTo(r.geometry.RowAt(to).Start, true)
	addUpTo(to, false)
	return ranges
}
