package placement

import (
	"cmp"
	"math"
	"slices"

	"github.com/d3store/d3store/internal/base/rackrule"
	"github.com/d3store/d3store/pkg/codec"
)

const (
	// rackChoice is how many racks are weighed for a move that need not be made.
	rackChoice = 12
	// maxRepeats bounds the repeats of one round, and roundWork the racks that
	// they weigh.
	maxRepeats = 12
	roundWork  = 2_000_000
)

// changeTable carries a layout over to new nodes. renumber gives the new number
// of each old node, or none.
func changeTable(spec layoutSpec, old *Layout, renumber []uint16) *table {
	// A multiple of the old length leaves every position on the same row.
	slots := old.Slots()
	slots *= max(1, min(ceilDiv(spec.wantedSlots(), slots), maxCells/spec.blocks/slots))
	isOld := make([]bool, spec.racks())
	for _, node := range renumber {
		if node != none {
			isOld[spec.rackOf[node]] = true
		}
	}
	random := rng{state: 1}
	oldRows := make([]row, slots)
	for slot := range oldRows {
		r := emptyRow()
		before := old.scheme.row(uint64(slot))
		for index, node := range before.nodes[:spec.blocks] {
			r.nodes[index] = renumber[node]
		}
		r.bias = before.bias
		if before.spare != none {
			if node := renumber[old.spec.start[before.spare]]; node != none {
				r.spare = spec.rackOf[node]
			}
		}
		// A spare rack holds nothing, so new racks can take their turn for free.
		if rack := random.intN(spec.racks()); !isOld[rack] {
			r.spare = uint16(rack)
		}
		oldRows[slot] = r
	}
	s := newSearch(spec, oldRows, nil)
	s.oldRows = oldRows
	s.rebalance()
	s.localSearch()
	return s.table(indexes(slots), 1)
}

// rebalancer brings each node to its quota. Blocks go straight from nodes above
// their quota to nodes below, which is the least movement there can be.
type rebalancer struct {
	*search
	// began is each node's surplus at the start of the pass.
	began []int
	// done is how many rows the pass has reached.
	done int
	// racksBelowQuota lists the racks that began the pass with a node below its quota.
	racksBelowQuota []int
	work            int
}

// pass is what one trip over the rows may do.
type pass struct {
	// groups moves whole groups instead of single blocks.
	groups bool
	// maxExtraTraffic is the most that a move may add to its row's repair traffic.
	maxExtraTraffic int
	// percent is how far from its quota a node must be to warrant the pass.
	percent int
	// relay also takes blocks from nodes with none to spare, for the next pass
	// to make good. It is for rows that no node with a surplus is part of.
	relay bool
}

// rounds lists the passes, from those that add no repair traffic to those that add most. Each
// round is repeated while its first pass is warranted and anything moves.
var rounds = [][]pass{
	{{groups: true}},
	{{percent: 1}},
	{{maxExtraTraffic: 1, percent: 2}},
	{{maxExtraTraffic: 3, percent: 2}},
	{{maxExtraTraffic: math.MaxInt32, percent: 2}},
	{{maxExtraTraffic: 1, percent: 3, relay: true}, {maxExtraTraffic: 1}},
	{{maxExtraTraffic: math.MaxInt32, percent: 3, relay: true}, {maxExtraTraffic: math.MaxInt32}},
}

// rebalance gives every block a node, and then moves blocks until the nodes are near their
// quotas.
func (s *search) rebalance() {
	b := &rebalancer{search: s}
	for i := range s.rows {
		b.unplaceExcess(&s.rows[i])
	}
	b.visitRows(b.assignUnplaced)
	for _, round := range rounds {
		limit := b.work + roundWork
		moved := true
		for repeat := 0; repeat < maxRepeats && moved && b.work < limit && b.uneven(round[0].percent); repeat++ {
			moved = false
			for _, p := range round {
				if b.visitRows(func(e *routedRow) bool { return b.moveSurplus(e, p) }) {
					moved = true
				}
			}
		}
	}
}

// offQuota reports whether a node is further from its quota than rounding explains,
// and by more than the given percentage.
func (b *rebalancer) offQuota(node, percent int) bool {
	gap := max(b.surplus[node], -b.surplus[node])
	return gap > 1 && 100*gap > percent*b.quota[node]
}

func (b *rebalancer) uneven(percent int) bool {
	for node := range b.surplus {
		if b.offQuota(node, percent) {
			return true
		}
	}
	return false
}

// unplaceExcess takes blocks off their nodes where a rack is over the limit, which it can be
// once the limit has fallen or a node has changed racks.
func (b *rebalancer) unplaceExcess(e *routedRow) {
	for _, group := range e.routes.members(b.blocks) {
		if rackrule.RackRoom(b.limit, group.Len()) >= 0 {
			continue
		}
		members := group.Indexes()
		slices.SortStableFunc(members, func(x, y int) int { return cmp.Compare(b.surplus[e.nodes[x]], b.surplus[e.nodes[y]]) })
		for _, index := range members[b.limit:] {
			b.surplus[e.nodes[index]]--
			e.nodes[index] = none
		}
	}
}

// visitRows visits every row in order, and reports whether any changed.
func (b *rebalancer) visitRows(visit func(*routedRow) bool) bool {
	b.began = slices.Clone(b.surplus)
	b.racksBelowQuota = nil
	for rack := range b.racks() {
		if slices.Min(b.surplus[b.start[rack]:b.start[rack+1]]) < 0 {
			b.racksBelowQuota = append(b.racksBelowQuota, rack)
		}
	}
	changed := false
	for i := range b.rows {
		b.done = i + 1
		if visit(&b.rows[i]) {
			changed = true
		}
	}
	return changed
}

// ahead is how far a node is above the straight line from its surplus at the
// first row to none at the last, in blocks times rows. Keeping to that line
// spreads the moves over the table, so that its first slots stay balanced too.
func (b *rebalancer) ahead(node uint16) int {
	return b.surplus[node]*len(b.rows) - b.began[node]*(len(b.rows)-b.done)
}

func (b *rebalancer) canGive(node uint16) bool { return b.surplus[node] > 0 && b.ahead(node) > 0 }

func (b *rebalancer) canTake(node uint16) bool { return b.surplus[node] < 0 && b.ahead(node) < 0 }

// assignUnplaced finds nodes for the blocks that have none, together if it can.
func (b *rebalancer) assignUnplaced(e *routedRow) bool {
	for {
		var unplaced codec.Set
		for index, node := range e.nodes[:b.blocks] {
			if node == none && unplaced.Len() < b.limit {
				unplaced = unplaced.With(index)
			}
		}
		if unplaced == 0 {
			return false
		}
		var best candidateMove
		for unplaced != 0 && (best.routes == nil || best.misfit > 0) {
			if move := b.bestMove(e, unplaced, indexes(b.racks()), true); move.betterThan(best) {
				best = move
			}
			unplaced = unplaced.Without(lowest(unplaced))
		}
		b.applyMove(e, best)
	}
}

// moveSurplus moves a row's blocks from nodes that have too many.
func (b *rebalancer) moveSurplus(e *routedRow, p pass) bool {
	changed := false
	first := b.rng.intN(b.blocks)
	for step := range b.blocks {
		index := (first + step) % b.blocks
		source := e.nodes[index]
		if !b.canGive(source) && !p.relay {
			continue
		}
		blocks := codec.SetOf(index)
		if p.groups {
			blocks = b.inRack(&e.row, b.rackOf[source])
			if slices.ContainsFunc(blocks.Indexes(), func(i int) bool { return b.surplus[e.nodes[i]] <= 0 }) {
				continue
			}
		}
		move := b.bestMove(e, blocks, b.sampleTargetRacks(b.rackOf[source]), false)
		if move.routes == nil {
			continue
		}
		extraTraffic := move.routes.traffic - e.routes.traffic
		splitsGroup := p.groups && move.routes.groups > e.routes.groups
		if extraTraffic > p.maxExtraTraffic || splitsGroup {
			continue
		}
		if b.worthMoving(p, source, move.nodes[index]) {
			b.applyMove(e, move)
			changed = true
		}
	}
	return changed
}

// worthMoving reports whether two nodes are far enough apart for the pass to move a
// block between them.
func (b *rebalancer) worthMoving(p pass, source, target uint16) bool {
	if p.relay {
		return b.surplus[source] > b.surplus[target]
	}
	return p.maxExtraTraffic == 0 || p.percent == 0 || b.offQuota(int(source), p.percent) || b.offQuota(int(target), p.percent)
}

// sampleTargetRacks returns the racks to weigh for a block that is now in rack own.
func (b *rebalancer) sampleTargetRacks(own uint16) []int {
	if len(b.racksBelowQuota) <= rackChoice {
		return b.racksBelowQuota
	}
	racks := append(make([]int, 0, rackChoice), int(own))
	for len(racks) < rackChoice {
		racks = append(racks, b.racksBelowQuota[b.rng.intN(len(b.racksBelowQuota))])
	}
	return racks
}

// candidateMove is a row with some blocks moved to one rack.
type candidateMove struct {
	routedRow
	// misfit says how badly the nodes fit: 0 if all are due a block now, 1 if
	// some are only due one later, 2 if some have their quota.
	misfit int
	ahead  int
}

func (move candidateMove) betterThan(other candidateMove) bool {
	if move.routes == nil || other.routes == nil {
		return move.routes != nil
	}
	return cmp.Or(cmp.Compare(move.misfit, other.misfit), cmp.Compare(move.routes.traffic, other.routes.traffic),
		cmp.Compare(move.routes.groups, other.routes.groups), cmp.Compare(move.ahead, other.ahead)) < 0
}

// bestMove returns the best move of the blocks to one of the racks. Unless forced, only nodes
// that are due a block may take one. The move has no routes if none can.
func (b *rebalancer) bestMove(e *routedRow, blocks codec.Set, racks []int, forced bool) (best candidateMove) {
	moving := blocks.Indexes()
	// Without the shuffle, the same block of a group would always land on the same node.
	b.rng.shuffle(moving)
next:
	for _, rack := range racks {
		b.work++
		together := b.inRack(&e.row, uint16(rack)) | blocks
		if rackrule.RackRoom(b.limit, together.Len()) < 0 {
			continue
		}
		move := candidateMove{routedRow: *e}
		for _, index := range moving {
			target := uint16(none)
			for node := uint16(b.start[rack]); int(node) < b.start[rack+1]; node++ {
				if (forced || b.canTake(node)) && (target == none || b.ahead(node) < b.ahead(target)) && b.nodeIsFree(&move.row, node) {
					target = node
				}
			}
			switch {
			case target == none:
				continue next
			case b.surplus[target] >= 0:
				move.misfit = 2
			case b.ahead(target) >= len(b.rows):
				move.misfit = max(move.misfit, 1)
			}
			move.nodes[index] = target
			move.ahead += b.ahead(target)
		}
		move.routedRow = b.withRoutes(move.row)
		if move.betterThan(best) {
			best = move
		}
	}
	return best
}

// applyMove makes a move, and updates the surplus of its nodes.
func (b *rebalancer) applyMove(e *routedRow, move candidateMove) {
	for index, node := range e.nodes[:b.blocks] {
		if node != none {
			b.surplus[node]--
		}
		if target := move.nodes[index]; target != none {
			b.surplus[target]++
		}
	}
	*e = move.routedRow
}
