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
	// freshStarts is how often a reader forgets which blocks failed, and asks
	// again where they are, before it calls a stripe unreadable.
	freshStarts = 3
	freshPause  = 200 * time.Millisecond
)

// standing is how willing a reader is to use a block.
type standing int

const (
	sound    standing = iota
	slow              // its node has lately been slow, or failed this client
	doubtful          // the leader counts it as missing, but it may yet answer
	useless
)

// stripeReader knows which blocks of a stripe are worth reading.
type stripeReader struct {
	*Reader
	ctx      context.Context
	stripe   *api.Stripe
	code     codec.Code
	geometry codec.Geometry
	failed   codec.Set
	lagged   codec.Set
	cause    error // of the latest failure
	starts   int
}

func newStripeReader(ctx context.Context, atlas *Reader, stripe *api.Stripe) (*stripeReader, error) {
	code, err := stripeinfo.CodeOf(stripe)
	if err != nil || stripe.CellBytes <= 0 || stripe.CellBytes > blockformat.FrameBytes {
		return nil, fmt.Errorf("stripe %s was written in a way that this client does not know; upgrade it", stripeinfo.FormatID(stripe.Id))
	}
	return &stripeReader{Reader: atlas, ctx: ctx, stripe: stripe, code: code, geometry: stripeinfo.Geometry(code, stripe)}, nil
}

func (r *stripeReader) standings() []standing {
	shunned := r.AvoidedNodes()
	standings := make([]standing, len(r.stripe.Blocks))
	for index, block := range r.stripe.Blocks {
		switch node := r.nodes[block.Node]; {
		case node == nil || r.failed.Has(index):
			standings[index] = useless
		case node.Down || stripeinfo.Lost(block, node):
			standings[index] = doubtful
		case r.lagged.Has(index) || slices.Contains(shunned, node.Id):
			standings[index] = slow
		}
	}
	return standings
}

// unsound returns the blocks that a reader would rather not use.
func unsound(standings []standing) codec.Set {
	var blocks codec.Set
	for index, s := range standings {
		if s != sound {
			blocks = blocks.With(index)
		}
	}
	return blocks
}

// basis chooses k blocks, the best first and data before parity.
func basis(code codec.Code, standings []standing) ([]int, error) {
	var preferred []int
	for want := sound; want < useless; want++ {
		for index, s := range standings {
			if s == want {
				preferred = append(preferred, index)
			}
		}
	}
	return code.Basis(preferred)
}

// blame notes why a block could not be read.
func (r *stripeReader) blame(index int, err error) error {
	block := r.stripe.Blocks[index]
	r.cause = err
	switch fault.Reason(err) {
	case api.Reason_REASON_NO_BLOCK, api.Reason_REASON_NO_NODE:
		// It has probably moved. If the leader cannot say, the others may do.
		if err := r.refresh(); fault.Reason(err) == api.Reason_REASON_CONFLICT {
			return err
		}
		if r.stripe.Blocks[index].Epoch != block.Epoch {
			return nil
		}
	case api.Reason_REASON_BAD_BLOCK:
	default:
		r.shun(block.Node)
	}
	if errors.Is(err, errSlow) {
		r.lagged = r.lagged.With(index)
	} else {
		r.failed = r.failed.With(index)
	}
	return nil
}

func (r *stripeReader) refresh() error {
	stripe, err := r.fetch(r.ctx, r.stripe.Id)
	if err == nil {
		r.stripe = stripe
	}
	return err
}

// startAfresh is the last resort once too few blocks are left.
func (r *stripeReader) startAfresh() error {
	if r.starts++; r.starts >= freshStarts {
		lost := slices.DeleteFunc(r.standings(), func(s standing) bool { return s != useless })
		return fault.Errorf(api.Reason_REASON_UNREADABLE, "%d of the %d blocks of stripe %s are lost or out of reach, too many for %s (%v); "+
			"run `d3ctl status` to see which nodes to bring back",
			len(lost), r.code.Blocks(), stripeinfo.FormatID(r.stripe.Id), r.code, r.cause)
	}
	if !pause.For(r.ctx, freshPause) {
		return r.ctx.Err()
	}
	r.failed = 0
	return r.refresh()
}

// spans cuts a range where rows begin, since whole rows and parts of a row are
// read in different ways.
func (r *stripeReader) spans(from, to int64) []*rangeReader {
	var spans []*rangeReader
	add := func(end int64, rows bool) {
		if end > from {
			spans = append(spans, &rangeReader{stripeReader: r, from: from, to: end, rows: rows})
			from = end
		}
	}
	if first := r.geometry.RowAt(from); from > first.Start {
		add(min(to, first.Start+first.Length), false)
	}
	add(r.geometry.RowAt(to).Start, true)
	add(to, false)
	return spans
}
