package repair

import (
	"cmp"
	"slices"
)

// standing orders the targets that cost the same traffic.
type standing int

const (
	// atHome saves a migration later.
	atHome standing = iota
	otherRack
	// ownRack would have one downlink carry the repair of a whole node.
	ownRack
	// ownNode would have one node's link carry it.
	ownNode
)

// target is a node that may take a block.
type target struct {
	node int
	// crowded means that the rack is over its limit, and was so before.
	crowded  bool
	cost     int
	standing standing
}

var noTarget = target{node: nowhere}

// compare is negative if t is the better target.
func (t target) compare(other target) int {
	switch {
	case t.node == nowhere && other.node == nowhere:
		return 0
	case t.node == nowhere, other.node != nowhere && t.crowded && !other.crowded:
		return 1
	case other.node == nowhere, other.crowded && !t.crowded:
		return -1
	}
	return cmp.Or(cmp.Compare(t.cost, other.cost), cmp.Compare(t.standing, other.standing))
}

// pickTarget returns the legal node for a block whose rack costs least. Equals
// are drawn evenly by node. A nil cost draws evenly from all racks, with no
// regard for home. A lost block may go back to its own node, if that is writable.
func (d *draft) pickTarget(index int, cost func(rack int) int) target {
	best, equals := noTarget, 0
	seed := stir(d.seed, index)
	own := d.at[index]
	for rack := range d.writable {
		crowded := d.inRack(rack).Without(index).Len() >= d.limit
		if crowded && rack != d.rack(own) {
			continue
		}
		t, choices := d.targetIn(rack, index, cost != nil, stir(seed, rack))
		if t.node == nowhere {
			continue
		}
		t.crowded = crowded
		if cost != nil {
			t.cost = cost(rack)
		}
		switch order := t.compare(best); {
		case order < 0:
			best, equals = t, choices
		case order == 0:
			equals += choices
			if stir(^seed, rack)%uint64(equals) < uint64(choices) {
				best = t
			}
		}
	}
	return best
}

// targetIn returns a rack's best node for a block, and how many are as good.
func (d *draft) targetIn(rack, index int, ranked bool, seed uint64) (t target, choices int) {
	own, home := d.at[index], d.home[index]
	if ranked && d.rack(home) == rack && d.canWrite(home) && !d.holds(home) {
		return target{node: home, standing: atHome}, 1
	}
	free := d.free(rack)
	switch {
	case len(free) > 0:
		t = target{node: free[seed%uint64(len(free))], standing: otherRack}
		if ranked && rack == d.rack(own) {
			t.standing = ownRack
		}
		return t, len(free)
	case rack == d.rack(own) && d.canWrite(own) && !d.readable.Has(index):
		return target{node: own, standing: ownNode}, 1
	}
	return noTarget, 0
}

// free returns the rack's writable nodes that no block is recorded on. The
// caller must not change the list.
func (d *draft) free(rack int) []int {
	if d.inRack(rack) == 0 {
		return d.writable[rack]
	}
	return slices.DeleteFunc(slices.Clone(d.writable[rack]), d.holds)
}

// admits reports whether a block may be written to a node that has none.
func (d *draft) admits(index, node int) bool {
	return d.canWrite(node) && !d.holds(node) && d.inRack(d.rackOf[node]).Without(index).Len() < d.limit
}

// eachPossible calls try for each block until it reports success. It goes round
// again while any succeeds, since a block that leaves a rack makes room there.
func eachPossible(blocks []int, try func(index int) bool) {
	for before := -1; len(blocks) != before; {
		before = len(blocks)
		var left []int
		for _, index := range blocks {
			if !try(index) {
				left = append(left, index)
			}
		}
		blocks = left
	}
}

// near makes one rack free and all others cost a block.
func near(rack int) func(int) int {
	return func(other int) int {
		if other == rack {
			return 0
		}
		return 1
	}
}
