package state

import (
	"cmp"
	"iter"
	"slices"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/stripeinfo"
	"github.com/d3store/d3store/pkg/meta/internal/record"
)

const (
	pending = api.StripeState_STRIPE_STATE_PENDING
	live    = api.StripeState_STRIPE_STATE_LIVE
	dead    = api.StripeState_STRIPE_STATE_DEAD
)

// Stripe returns a stripe in any state, or nil.
func (tx *Tx) Stripe(id uint64) *api.Stripe {
	stripe := &api.Stripe{}
	if !tx.get(stripesTable, numberKey(id), stripe) {
		return nil
	}
	return stripe
}

// hasBlock reports whether a stripe, which may be nil, has a block. The index comes from a
// request, and may not fit an int.
func hasBlock(stripe *api.Stripe, index uint32) bool { return index < uint32(len(stripe.GetBlocks())) }

// Stripes yields every stripe past an id.
func (tx *Tx) Stripes(after uint64) iter.Seq[*api.Stripe] {
	return func(yield func(*api.Stripe) bool) {
		for _, value := range tx.scan(stripesTable, nil, numberKey(after)) {
			stripe := &api.Stripe{}
			tx.decode(stripesTable, value, stripe)
			if stripe.Id != after && !yield(stripe) {
				return
			}
		}
	}
}

// StripesOn yields the stripes past an id that have a block on a node.
func (tx *Tx) StripesOn(node string, after uint64) iter.Seq[*api.Stripe] {
	return func(yield func(*api.Stripe) bool) {
		for id := range tx.ids(nodeStripesTable, nameKey(node), after) {
			if stripe := tx.Stripe(id); stripe != nil && !yield(stripe) {
				return
			}
		}
	}
}

// NodeUse returns what a node holds of live stripes.
func (tx *Tx) NodeUse(node string) *record.NodeUse {
	use := &record.NodeUse{}
	tx.get(nodeUseTable, []byte(node), use)
	return use
}

// MustKeep reports whether a stripe must be kept whole: it is live, or a backup
// holds it.
func (tx *Tx) MustKeep(stripe *api.Stripe) bool {
	return stripe.GetState() == live || stripe.GetState() == dead && tx.heldUntil(stripe) > tx.Cluster().Clock
}

// Empty reports whether a node has no block of a wanted stripe.
func (tx *Tx) Empty(node string) bool {
	if tx.NodeUse(node).Blocks > 0 {
		return false
	}
	if len(tx.Cluster().Holds) > 0 {
		for stripe := range tx.StripesOn(node, 0) {
			if tx.MustKeep(stripe) {
				return false
			}
		}
	}
	return true
}

// saveStripe is the one place where a stripe record changes, so that every index
// and count changes with it. Either side may be nil.
func (tx *Tx) saveStripe(before, after *api.Stripe) {
	id := max(before.GetId(), after.GetId())
	if after == nil {
		tx.remove(stripesTable, numberKey(id))
	} else {
		// Ids only grow, so a page that splits will not be added to again.
		tx.table(stripesTable).bolt.FillPercent = 0.9
		tx.put(stripesTable, numberKey(id), after)
	}
	tx.indexNodes(id, before, after)
	tx.countUse(before, after)
	if after.GetState() != pending {
		tx.changes.Stripes = append(tx.changes.Stripes, id)
	}
}

// indexNodes updates the index from nodes to stripes for a changed stripe.
func (tx *Tx) indexNodes(id uint64, before, after *api.Stripe) {
	was, is := stripeinfo.Holders(before), stripeinfo.Holders(after)
	for _, node := range was {
		if node != "" && !slices.Contains(is, node) {
			tx.remove(nodeStripesTable, nameKey(node, id))
		}
	}
	for _, node := range is {
		if node != "" && !slices.Contains(was, node) {
			tx.putKey(nodeStripesTable, nameKey(node, id))
		}
	}
}

// countUse updates the totals of the layout, the nodes and the slot for a changed stripe.
func (tx *Tx) countUse(before, after *api.Stripe) {
	type use struct{ blocks, bytes int64 }
	nodes := map[string]use{}
	add := func(stripe *api.Stripe, sign int64) {
		if stripe == nil {
			return
		}
		layout := tx.layoutUse(stripe.Code)
		layout.Stripes += sign
		if stripe.State != live {
			return
		}
		layout.LiveStripes += sign
		bytes := stripeinfo.BlockBytes(stripe)
		for _, block := range stripe.Blocks {
			nodes[block.Node] = use{nodes[block.Node].blocks + sign, nodes[block.Node].bytes + sign*bytes}
		}
	}
	add(before, -1)
	add(after, 1)
	for node, change := range nodes {
		if node != "" && change != (use{}) {
			total := tx.NodeUse(node)
			total.Blocks += change.blocks
			total.Bytes += change.bytes
			tx.put(nodeUseTable, []byte(node), total)
		}
	}
	if change := slotBytes(after) - slotBytes(before); change != 0 {
		tx.fillSlot(cmp.Or(after, before), change)
	}
}

func (tx *Tx) layoutUse(code string) *record.LayoutUse {
	cluster := tx.Cluster()
	if cluster.LayoutUses[code] == nil {
		setEntry(&cluster.LayoutUses, code, &record.LayoutUse{})
	}
	return cluster.LayoutUses[code]
}
