package placement

import (
	"cmp"
	"math"
	"slices"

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
func changeTable(f frame, old *Layout, renumber []uint16) *table {
	// A multiple of the old length leaves every position on the same row.
	slots := old.Slots()
	slots *= max(1, min(ceilDiv(f.wantedSlots(), slots), maxCells/f.blocks/slots))
	isOld := make([]bool, f.racks())
	for _, node := range renumber {
		if node != none {
			isOld[f.rackOf[node]] = true
		}
	}
	d := dice{state: 1}
	was := make([]row, slots)
	for slot := range was {
		r := emptyRow()
		before := old.scheme.row(uint64(slot))
		for index, node := range before.nodes[:f.blocks] {
			r.nodes[index] = renumber[node]
		}
		r.bias = before.bias
		if before.spare != none {
			if node := renumber[old.frame.start[before.spare]]; node != none {
				r.spare = f.rackOf[node]
			}
		}
		// A spare rack holds nothing, so new racks can take their turn for free.
		if rack := d.roll(f.racks()); !isOld[rack] {
			r.spare = uint16(rack)
		}
		was[slot] = r
	}
	s := newSearch(f, was, nil)
	s.was = was
	s.rebalance()
	s.polish()
	return s.table(indexes(slots), 1)
}

// mover brings each node to its quota. Blocks go straight from nodes above
// their quota to nodes below, which is the least movement there can be.
type mover struct {
	*search
	// began is each node's surplus at the start of the pass.
	began []int
	// done is how many rows the pass has reached.
	done int
	// takers lists the racks that began the pass with a node below its quota.
	takers []int
	work   int
}

// pass is what one trip over the rows may do.
type pass struct {
	// groups moves whole groups instead of single blocks.
	groups bool
	// toll is the most that a move may add to its row's repair traffic.
	toll int
	// percent is how far from its quota a node must be to warrant the pass.
	percent int
	// relay also takes blocks from nodes with none to spare, for the next pass
	// to make good. It is for rows that no node with a surplus is part of.
	relay bool
}

// rounds runs from the harmless to the costly. Each is repeated while its first
// pass is warranted and anything moves.
var rounds = [][]pass{
	{{groups: true}},
	{{percent: 1}},
	{{toll: 1, percent: 2}},
	{{toll: 3, percent: 2}},
	{{toll: math.MaxInt32, percent: 2}},
	{{toll: 1, percent: 3, relay: true}, {toll: 1}},
	{{toll: math.MaxInt32, percent: 3, relay: true}, {toll: math.MaxInt32}},
}

func (s *search) rebalance() {
	m := &mover{search: s}
	for i := range s.rows {
		m.evict(&s.rows[i])
	}
	m.sweep(m.fillHoles)
	for _, round := range rounds {
		limit := m.work + roundWork
		moved := true
		for repeat := 0; repeat < maxRepeats && moved && m.work < limit && m.uneven(round[0].percent); repeat++ {
			moved = false
			for _, p := range round {
				moved = m.sweep(func(e *entry) bool { return m.shed(e, p) }) || moved
			}
		}
	}
}

// off reports whether a node is further from its quota than rounding explains,
// and by more than the given percentage.
func (m *mover) off(node, percent int) bool {
	gap := max(m.surplus[node], -m.surplus[node])
	return gap > 1 && 100*gap > percent*m.quota[node]
}

func (m *mover) uneven(percent int) bool {
	for node := range m.surplus {
		if m.off(node, percent) {
			return true
		}
	}
	return false
}

// evict makes holes where a row breaks the rack rule, which it can once the
// limit has fallen or a node has changed racks.
func (m *mover) evict(e *entry) {
	for _, group := range e.routes.members(m.blocks) {
		if group.Len() <= m.limit {
			continue
		}
		members := group.Indexes()
		slices.SortStableFunc(members, func(a, b int) int { return cmp.Compare(m.surplus[e.nodes[a]], m.surplus[e.nodes[b]]) })
		for _, index := range members[m.limit:] {
			m.surplus[e.nodes[index]]--
			e.nodes[index] = none
		}
	}
}

// sweep visits every row in order, and reports whether any changed.
func (m *mover) sweep(visit func(*entry) bool) bool {
	m.began = slices.Clone(m.surplus)
	m.takers = nil
	for rack := range m.racks() {
		if slices.Min(m.surplus[m.start[rack]:m.start[rack+1]]) < 0 {
			m.takers = append(m.takers, rack)
		}
	}
	changed := false
	for i := range m.rows {
		m.done = i + 1
		changed = visit(&m.rows[i]) || changed
	}
	return changed
}

// ahead is how far a node is above the straight line from its surplus at the
// first row to none at the last, in blocks times rows. Keeping to that line
// spreads the moves over the table, so that its first slots stay balanced too.
func (m *mover) ahead(node uint16) int {
	return m.surplus[node]*len(m.rows) - m.began[node]*(len(m.rows)-m.done)
}

func (m *mover) gives(node uint16) bool { return m.surplus[node] > 0 && m.ahead(node) > 0 }

func (m *mover) takes(node uint16) bool { return m.surplus[node] < 0 && m.ahead(node) < 0 }

// fillHoles finds nodes for the blocks that have none, together if it can.
func (m *mover) fillHoles(e *entry) bool {
	for {
		var holes codec.Set
		for index, node := range e.nodes[:m.blocks] {
			if node == none && holes.Len() < m.limit {
				holes = holes.With(index)
			}
		}
		if holes == 0 {
			return false
		}
		var best offer
		for ; holes != 0 && (best.routes == nil || best.unwanted > 0); holes &= holes - 1 {
			if o := m.bestOffer(e, holes, indexes(m.racks()), true); o.beats(best) {
				best = o
			}
		}
		m.accept(e, best)
	}
}

// shed moves a row's blocks from nodes that have too many.
func (m *mover) shed(e *entry, p pass) bool {
	changed := false
	first := m.dice.roll(m.blocks)
	for step := range m.blocks {
		index := (first + step) % m.blocks
		giver := e.nodes[index]
		if !m.gives(giver) && !p.relay {
			continue
		}
		blocks := codec.SetOf(index)
		if p.groups {
			blocks = m.inRack(&e.row, m.rackOf[giver])
			if slices.ContainsFunc(blocks.Indexes(), func(i int) bool { return m.surplus[e.nodes[i]] <= 0 }) {
				continue
			}
		}
		o := m.bestOffer(e, blocks, m.someTakers(m.rackOf[giver]), false)
		if o.routes == nil || o.routes.traffic-e.routes.traffic > p.toll || p.groups && o.routes.groups > e.routes.groups {
			continue
		}
		if m.warrants(p, giver, o.nodes[index]) {
			m.accept(e, o)
			changed = true
		}
	}
	return changed
}

// warrants reports whether two nodes are far enough apart for the pass to move a
// block between them.
func (m *mover) warrants(p pass, giver, taker uint16) bool {
	if p.relay {
		return m.surplus[giver] > m.surplus[taker]
	}
	return p.toll == 0 || p.percent == 0 || m.off(int(giver), p.percent) || m.off(int(taker), p.percent)
}

// someTakers returns the racks to weigh for a block that is now in rack own.
func (m *mover) someTakers(own uint16) []int {
	if len(m.takers) <= rackChoice {
		return m.takers
	}
	racks := append(make([]int, 0, rackChoice), int(own))
	for len(racks) < rackChoice {
		racks = append(racks, m.takers[m.dice.roll(len(m.takers))])
	}
	return racks
}

// offer is a row with some blocks moved to one rack.
type offer struct {
	entry
	// unwanted says how badly the nodes fit: 0 if all are due a block now, 1 if
	// some are only due one later, 2 if some have their quota.
	unwanted int
	ahead    int
}

func (o offer) beats(other offer) bool {
	if o.routes == nil || other.routes == nil {
		return o.routes != nil
	}
	return cmp.Or(cmp.Compare(o.unwanted, other.unwanted), cmp.Compare(o.routes.traffic, other.routes.traffic),
		cmp.Compare(o.routes.groups, other.routes.groups), cmp.Compare(o.ahead, other.ahead)) < 0
}

// bestOffer weighs moving the blocks to each of the racks. Unless forced, only
// nodes that are due a block may take one. The offer has no routes if none can.
func (m *mover) bestOffer(e *entry, blocks codec.Set, racks []int, forced bool) (best offer) {
	moving := blocks.Indexes()
	// Or the same block of a group would always land on the same node.
	m.dice.shuffle(moving)
next:
	for _, rack := range racks {
		m.work++
		if (m.inRack(&e.row, uint16(rack)) | blocks).Len() > m.limit {
			continue
		}
		o := offer{entry: *e}
		for _, index := range moving {
			taker := uint16(none)
			for node := uint16(m.start[rack]); int(node) < m.start[rack+1]; node++ {
				if (forced || m.takes(node)) && (taker == none || m.ahead(node) < m.ahead(taker)) && !m.holds(&o.row, node) {
					taker = node
				}
			}
			switch {
			case taker == none:
				continue next
			case m.surplus[taker] >= 0:
				o.unwanted = 2
			case m.ahead(taker) >= len(m.rows):
				o.unwanted = max(o.unwanted, 1)
			}
			o.nodes[index] = taker
			o.ahead += m.ahead(taker)
		}
		o.entry = m.settle(o.row)
		if o.beats(best) {
			best = o
		}
	}
	return best
}

func (m *mover) accept(e *entry, o offer) {
	for index, node := range e.nodes[:m.blocks] {
		if node != none {
			m.surplus[node]--
		}
		if taker := o.nodes[index]; taker != none {
			m.surplus[taker]++
		}
	}
	*e = o.entry
}
