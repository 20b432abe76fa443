package heal

import (
	"slices"

	"github.com/d3store/d3store/pkg/codec"
)

// stage is where a stripe that needs something stands.
type stage uint8

const (
	parked  stage = iota // whole and off its slot, with no way home for now
	waiting              // for a node that is down to return
	stuck                // unreadable, or with nowhere to put a block
	queued
	delayed // after a failed attempt
	planned
	running
	stages
)

// moveMargin ranks moves behind every rebuild.
const moveMargin = codec.MaxBlocks

// entry is kept small: a failed node may put millions in the ledger.
type entry struct {
	blockBytes                      int32
	blocks                          uint8 // to rebuild or move
	margin                          uint8
	stage                           stage
	degraded, misplaced, unreadable bool // false for a stripe that only a backup holds
}

// ledger lists the stripes that are not whole and at home, with running totals
// so that status never has to count. All of it can be derived from the state.
type ledger struct {
	entries map[uint64]entry
	// queues may hold ids whose entry has since moved on; pop skips them.
	queues     [moveMargin + 1][]uint64
	unreadable map[uint64]bool

	inStage             [stages]int64
	degraded, misplaced int64
	leftBytes           int64
}

func newLedger() *ledger { return &ledger{entries: map[uint64]entry{}, unreadable: map[uint64]bool{}} }

// entryFor returns false for a stripe that needs nothing.
func entryFor(n need, live bool, blockBytes int64) (entry, bool) {
	e := entry{
		blockBytes: int32(blockBytes), margin: moveMargin,
		degraded: live && n.missing != 0, misplaced: live && n.missing == 0 && n.offSlot > 0, unreadable: live && n.unreadable,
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
	return e, n.missing != 0 || n.offSlot > 0
}

func (l *ledger) count(e entry, sign int64) {
	l.inStage[e.stage] += sign
	if e.degraded {
		l.degraded += sign
	}
	if e.misplaced {
		l.misplaced += sign
	}
	if e.stage >= queued {
		l.leftBytes += sign * int64(e.blocks) * int64(e.blockBytes)
	}
}

func (l *ledger) set(id uint64, e entry) {
	old, known := l.entries[id]
	l.remove(id)
	l.entries[id] = e
	l.count(e, 1)
	if e.unreadable {
		l.unreadable[id] = true
	}
	if e.stage == queued && (!known || old.stage != queued || old.margin != e.margin) {
		l.queues[e.margin] = append(l.queues[e.margin], id)
	}
}

func (l *ledger) remove(id uint64) {
	if old, known := l.entries[id]; known {
		l.count(old, -1)
		delete(l.entries, id)
		delete(l.unreadable, id)
	}
}

func (l *ledger) move(id uint64, to stage) {
	if e, known := l.entries[id]; known {
		e.stage = to
		l.set(id, e)
	}
}

// pop returns the most endangered queued stripe whose margin is below a bound.
func (l *ledger) pop(below int) (uint64, bool) {
	for margin := range l.queues[:below] {
		for len(l.queues[margin]) > 0 {
			id := l.queues[margin][0]
			l.queues[margin] = l.queues[margin][1:]
			if e, known := l.entries[id]; known && e.stage == queued && int(e.margin) == margin {
				return id, true
			}
		}
		l.queues[margin] = nil
	}
	return 0, false
}

func (l *ledger) someUnreadable(most int) []uint64 {
	var ids []uint64
	for id := range l.unreadable {
		ids = append(ids, id)
		if len(ids) == most {
			break
		}
	}
	slices.Sort(ids)
	return ids
}
