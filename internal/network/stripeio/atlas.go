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

// Reader knows where the blocks of the next few stripes are. It serves one reader.
type Reader struct {
	*Client
	stripes []*api.Stripe
	nodes   directory
}

// NewReader starts from what the caller has been told already, if anything.
func (c *Client) NewReader(stripes []*api.Stripe, nodes []*api.Node) *Reader {
	return &Reader{Client: c, stripes: stripes, nodes: directory{}.learn(nodes)}
}

// Rack returns the rack of a node in a stripe that Find has returned.
func (a *Reader) Rack(node string) string { return a.nodes[node].GetRack() }

// Read writes the bytes of extents to w. After an error, w has had a correct first
// part. It keeps the next span's streams open while it drains the current one,
// so the links do not idle between stripes.
func (a *Reader) Read(ctx context.Context, w io.Writer, extents []*api.Extent) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var current *rangeReader
	for i, extent := range extents {
		stripe, err := a.Find(ctx, extents[i:])
		if err != nil {
			return err
		}
		if extent.Offset < 0 || extent.Length > stripe.Length-extent.Offset {
			return fault.Invalid("%d bytes at %d lie outside stripe %s", extent.Length, extent.Offset, stripeinfo.FormatID(stripe.Id))
		}
		reader, err := newStripeReader(ctx, a, stripe)
		if err != nil {
			return err
		}
		for _, next := range reader.spans(extent.Offset, extent.Offset+extent.Length) {
			next.open()
			if err := current.drain(w); err != nil {
				return err
			}
			current = next
		}
	}
	return current.drain(w)
}

func (a *Reader) known(id uint64) *api.Stripe {
	if i := slices.IndexFunc(a.stripes, func(s *api.Stripe) bool { return s.Id == id }); i >= 0 {
		return a.stripes[i]
	}
	return nil
}

// Find returns the stripe of the first extent.
func (a *Reader) Find(ctx context.Context, extents []*api.Extent) (*api.Stripe, error) {
	if stripe := a.known(extents[0].Stripe); stripe != nil {
		return stripe, nil
	}
	var ids []uint64
	for _, extent := range extents[:min(len(extents), stripesPerCall)] {
		ids = append(ids, extent.Stripe)
	}
	return a.fetch(ctx, ids...)
}

// fetch asks by stripe and never by key, so a read cannot splice two versions.
// It returns the first stripe.
func (a *Reader) fetch(ctx context.Context, ids ...uint64) (*api.Stripe, error) {
	response, err := a.meta.GetStripes(ctx, &api.GetStripesRequest{Ids: ids})
	if err != nil {
		return nil, err
	}
	a.stripes = response.Stripes
	a.nodes.learn(response.Nodes)
	if stripe := a.known(ids[0]); stripe != nil {
		return stripe, nil
	}
	// The key may well have a newer object, so this must not pass for a missing one.
	return nil, fault.Errorf(api.Reason_REASON_CONFLICT,
		"it was deleted or overwritten during the read, longer ago than delete-grace, and stripe %s is gone; read it again", stripeinfo.FormatID(ids[0]))
}
