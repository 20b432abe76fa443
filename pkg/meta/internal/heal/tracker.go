package heal

import (
	"slices"

	"github.com/d3store/d3store/pkg/codec"
)

// stage is where a stripe that needs something stands.
type stage uint8

const (
	cannotMove stage = iota // whole and off its slot, with no way home for now
	waiting                 // for a node that is down to return
	stuck                   // unreadable, or with nowhere to put a block
	queued
	delayed // after a failed attempt
	planned
	running
	stages
)

// moveMargin ranks moves behind every rebuild.
const moveMargin = codec.MaxBlocks

// trackedStripe is what the tracker knows of a stripe. It is kept small, since a failed node
// may add millions.
type trackedStripe struct {
	blockBytes                      int32
	blocks                          uint8 // to rebuild or move
	margin                          uint8
	stage                           stage
	degraded, misplaced, unreadable bool // false for a stripe that only a backup holds
	overRackLimit                   bool
}

// stripeTracker lists the stripes that are not whole and at home, with running totals
// so that status never has to count. All of it can be derived from the state.
type stripeTracker struct {
	stripes map[uint64]trackedStripe
	// queues may hold ids whose stripe has since moved on; pop skips them.
	queues     [moveMargin + 1][]uint64
	unreadable map[uint64]bool

	inStage             [stages]int64
	degraded, misplaced int64
	overRackLimit       int64
	leftBytes           int64
}

func newStripeTracker() *stripeTracker {
	return &stripeTracker{stripes: map[uint64]trackedStripe{}, unreadable: map[uint64]bool{}}
}

// trackedStripeFor returns the tracker's record for a stripe with these needs, and whether the
// stripe has any.
func trackedStripeFor(n stripeNeeds, live bool, blockBytes int64) (trackedStripe, bool) {
	e := trackedStripe{
		blockBytes: int32(blockBytes), margin: moveMargin,
		degraded: live && n.missing != 0, misplaced: live && n.missing == 0 && n.awayFromHome > 0, unreadable: live && n.unreadable,
		overRackLimit: live && n.overRackLimit,
	}
	switch {
	case n.unreadable:
		e.stage = stuck
	case n.due != 0:
		e.stage = queued
		e.blocks = uint8(n.due.Len())
		e.margin = uint8(max(n.margin, 0))
	case n.movable > 0:
		e.stage = queued
		e.blocks = uint8(n.movable)
	case n.missing != 0:
		e.stage = waiting
	}
	return e, n.missing != 0 || n.awayFromHome > 0 || n.movable > 0
}

// count adds a stripe to the totals, or with a sign of -1 takes it out.
func (t *stripeTracker) count(e trackedStripe, sign int64) {
	t.inStage[e.stage] += sign
	if e.degraded {
		t.degraded += sign
	}
	if e.misplaced {
		t.misplaced += sign
	}
	if e.overRackLimit {
		t.overRackLimit += sign
	}
	if e.stage >= queued {
		t.leftBytes += sign * int64(e.blocks) * int64(e.blockBytes)
	}
}

// set stores a stripe's record, and queues the stripe if its stage says so.
func (t *stripeTracker) set(id uint64, e trackedStripe) {
	old, known := t.stripes[id]
	t.remove(id)
	t.stripes[id] = e
	t.count(e, 1)
	if e.unreadable {
		t.unreadable[id] = true
	}
	if e.stage == queued && (!known || old.stage != queued || old.margin != e.margin) {
		t.queues[e.margin] = append(t.queues[e.margin], id)
	}
}

func (t *stripeTracker) remove(id uint64) {
	if old, known := t.stripes[id]; known {
		t.count(old, -1)
		delete(t.stripes, id)
		delete(t.unreadable, id)
	}
}

func (t *stripeTracker) move(id uint64, to stage) {
	if e, known := t.stripes[id]; known {
		e.stage = to
		t.set(id, e)
	}
}

// pop returns the most endangered queued stripe whose margin is below a bound.
func (t *stripeTracker) pop(below int) (uint64, bool) {
	for margin := range t.queues[:below] {
		for len(t.queues[margin]) > 0 {
			id := t.queues[margin][0]
			t.queues[margin] = t.queues[margin][1:]
			if e, known := t.stripes[id]; known && e.stage == queued && int(e.margin) == margin {
				return id, true
			}
		}
		t.queues[margin] = nil
	}
	return 0, false
}

func (t *stripeTracker) someUnreadable(most int) []uint64 {
	var ids []uint64
	for id := range t.unreadable {
		ids = append(ids, id)
		if len(ids) == most {
			break
		}
	}
	slices.Sort(ids)
	return ids
}
