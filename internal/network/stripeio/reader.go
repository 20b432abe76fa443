package stripeio

import (
	"context"
	"io"
	"slices"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/internal/base/stripeinfo"
)

// stripesPerCall is how far ahead a reader asks where blocks are.
const stripesPerCall = 128

// Reader reads extents, and knows where the blocks of the next few stripes are. It is for
// one goroutine.
type Reader struct {
	*Client
	stripes []*api.Stripe
	nodes   knownNodes
}

// NewReader returns a reader. The caller may pass the records that it has already, which
// saves a call to the leader.
func (c *Client) NewReader(stripes []*api.Stripe, nodes []*api.Node) *Reader {
	return &Reader{Client: c, stripes: stripes, nodes: newKnownNodes(nodes)}
}

// Rack returns the rack of a node in a stripe that Find has returned.
func (r *Reader) Rack(node string) string { return r.nodes[node].GetRack() }

// Read writes the bytes of extents to w. After an error, w has had a correct first part.
//
// It opens each range before it has finished the one before, so that the links do not
// idle between stripes.
func (r *Reader) Read(ctx context.Context, w io.Writer, extents []*api.Extent) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var current *rangeReader
	for i := range extents {
		ranges, err := r.rangesOfFirst(ctx, extents[i:])
		if err != nil {
			return err
		}
		for _, next := range ranges {
			next.open()
			if current != nil {
				if err := current.copyTo(w); err != nil {
					return err
				}
			}
			current = next
		}
	}
	if current == nil {
		return nil
	}
	return current.copyTo(w)
}

// rangesOfFirst returns readers, not yet open, for the first extent.
func (r *Reader) rangesOfFirst(ctx context.Context, extents []*api.Extent) ([]*rangeReader, error) {
	stripe, err := r.Find(ctx, extents)
	if err != nil {
		return nil, err
	}
	extent := extents[0]
	if extent.Offset < 0 || extent.Length > stripe.Length-extent.Offset {
		return nil, fault.Invalid("%d bytes at %d lie outside stripe %s", extent.Length, extent.Offset, stripeinfo.FormatID(stripe.Id))
	}
	reader, err := newStripeReader(ctx, r, stripe)
	if err != nil {
		return nil, err
	}
	return reader.ranges(extent.Offset, extent.Offset+extent.Length), nil
}

// Find returns the stripe of the first extent. If it has to ask the leader, it asks for
// the stripes of the following extents too.
func (r *Reader) Find(ctx context.Context, extents []*api.Extent) (*api.Stripe, error) {
	if stripe := r.known(extents[0].Stripe); stripe != nil {
		return stripe, nil
	}
	var ids []uint64
	for _, extent := range extents[:min(len(extents), stripesPerCall)] {
		ids = append(ids, extent.Stripe)
	}
	return r.fetch(ctx, ids...)
}

// known returns the record of a stripe if the reader has it, or else nil.
func (r *Reader) known(id uint64) *api.Stripe {
	if i := slices.IndexFunc(r.stripes, func(s *api.Stripe) bool { return s.Id == id }); i >= 0 {
		return r.stripes[i]
	}
	return nil
}

// fetch asks the leader for the records of stripes, and returns the first.
func (r *Reader) fetch(ctx context.Context, ids ...uint64) (*api.Stripe, error) {
	response, err := r.meta.GetStripes(ctx, &api.GetStripesRequest{Ids: ids})
	if err != nil {
		return nil, err
	}
	r.stripes = response.Stripes
	r.nodes.add(response.Nodes)
	if stripe := r.known(ids[0]); stripe != nil {
		return stripe, nil
	}
	// The key may well have a newer object, so this must not pass for a missing one.
	return nil, fault.Errorf(api.Reason_REASON_CONFLICT,
		"it was deleted or overwritten during the read, longer ago than delete-grace, and stripe %s is gone; read it again", stripeinfo.FormatID(ids[0]))
}
