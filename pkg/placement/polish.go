package placement

import (
	"cmp"

	"github.com/d3store/d3store/pkg/codec"
)

const (
	// The search tries this many changes for each row, within bounds on the
	// tries and on the blocks that they score.
	triesPerRow        = 240
	triesPerTurningRow = 60
	minPolishWork      = 600_000
	maxPolishWork      = 16_000_000
	maxPolishTries     = 1_600_000
	// After a change of nodes the rows cannot be sorted, so they are polished in
	// this many stages, each on top of the ones before.
	stages       = 24
	minStageRows = 32
	// targetChoice is how many spare racks and biases each row first picks from.
	targetChoice = 8
	// nearby is about how many rows are looked through for a block to trade with.
	nearby = 24
)

// polish evens out the repair load. It tries small changes at random and keeps
// each that helps: first the fill, then the traffic between racks, then the
// tally. No change adds to that traffic, or to the blocks that have to move.
func (s *search) polish() {
	s.aim()
	perRow := triesPerRow
	stage := len(s.rows)
	if s.tally.distance != nil {
		perRow = triesPerTurningRow
	}
	if s.was != nil {
		stage = max(minStageRows, ceilDiv(len(s.rows), stages))
	}
	tries := min(max(perRow*len(s.rows), minPolishWork/s.blocks), maxPolishWork/s.blocks, maxPolishTries)
	for from := 0; from < len(s.rows); from += stage {
		to := min(from+stage, len(s.rows))
		part := *s
		part.rows = s.rows[from:to]
		if s.was != nil {
			part.was = s.was[from:to]
		}
		for i := from; i < to; i++ {
			s.tally.progress = int64(i+1) * whole / int64(len(s.rows))
			if s.tally.distance == nil {
				s.chooseTargets(&s.rows[i])
			}
			s.tally.score(&s.rows[i], 1, true)
		}
		part.dice = s.dice
		part.tryChanges(int(int64(tries) * int64(to-from) / int64(len(s.rows))))
		s.dice = part.dice
	}
}

// chooseTargets gives a row that is about to join the tally the best of a few
// spare racks and biases. On a large cluster the tries that follow are too few
// to reach every row, and a target, which receives every sum, weighs the most.
func (s *search) chooseTargets(e *entry) {
	least := s.tally.score(e, 1, false)
	for range targetChoice {
		r := e.row
		r.spare = none
		r.bias = uint8(s.dice.roll(int(e.routes.groups) + 2))
		other := s.settle(r)
		if cost := s.tally.score(&other, 1, false); cost < least {
			*e, least = other, cost
		}
	}
}

func (s *search) tryChanges(tries int) {
	turning := s.tally.distance != nil
	for range tries {
		i, index := s.dice.roll(len(s.rows)), s.dice.roll(s.blocks)
		switch kind := s.dice.roll(8); {
		case kind == 0 && !turning:
			r := s.rows[i].row
			r.bias = uint8(s.dice.roll(int(s.rows[i].routes.groups) + 2))
			s.try([]int{i}, r)
		case kind < 2:
			s.tryNewSpare(i)
		case s.was != nil:
			s.tryOtherMove(i, index, kind%2 == 0)
		case kind == 2:
			s.tryReorder(i, index)
		case turning && kind < 6:
			s.tryTurn(i, index)
		case turning:
			s.tryTradeNumbers(i, index)
		default:
			j := s.dice.roll(len(s.rows))
			s.tryTrade(i, index, j, s.dice.roll(s.blocks), kind%2 == 0)
		}
	}
}

func (s *search) tryNewSpare(i int) {
	e := s.rows[i]
	rack := uint16(s.dice.roll(s.racks()))
	if rack != e.spare && s.inRack(&e.row, rack) == 0 {
		e.spare = rack
		s.keepIfBetter([]int{i}, []entry{e})
	}
}

// tryReorder exchanges the nodes of two blocks, or of two groups of one size.
func (s *search) tryReorder(i, index int) {
	r := s.rows[i].row
	other := s.dice.roll(s.blocks)
	these, those := s.groupOf(i, index), s.groupOf(i, other)
	if these == those {
		these, those = codec.SetOf(index), codec.SetOf(other)
	}
	if these != those && these.Len() == those.Len() {
		trade(&r, these, &r, those)
		s.try([]int{i}, r)
	}
}

// tryTurn carries a group to another rack. That leaves the fill alone only where
// rows are repeated round the racks.
func (s *search) tryTurn(i, index int) {
	r := s.rows[i].row
	rack := s.dice.roll(s.racks())
	from := s.rackOf[r.nodes[index]]
	for block, node := range r.nodes[:s.blocks] {
		switch s.rackOf[node] {
		case from:
			r.nodes[block] = uint16(s.start[rack]) + s.tally.unit[node]
		case uint16(rack):
			r.nodes[block] = uint16(s.start[from]) + s.tally.unit[node]
		}
	}
	if int(r.spare) == rack {
		r.spare = from
	}
	s.try([]int{i}, r)
}

// tryTradeNumbers has two blocks exchange their nodes' numbers within the rack.
func (s *search) tryTradeNumbers(i, index int) {
	j, other := s.dice.roll(len(s.rows)), s.dice.roll(s.blocks)
	a, b := s.rows[i].row, s.rows[j].row
	if shift := s.tally.unit[b.nodes[other]] - s.tally.unit[a.nodes[index]]; i != j && shift != 0 {
		a.nodes[index] += shift
		b.nodes[other] -= shift
		s.try([]int{i, j}, a, b)
	}
}

// tryTrade exchanges the nodes of two blocks, or of their groups, between two
// rows. Of single blocks it prefers two in one rack, which keeps the groups.
func (s *search) tryTrade(i, index, j, other int, groups bool) {
	a, b := s.rows[i].row, s.rows[j].row
	these, those := codec.SetOf(index), codec.SetOf(other)
	if groups {
		these, those = s.groupOf(i, index), s.groupOf(j, other)
	} else if mates := s.inRack(&b, s.rackOf[a.nodes[index]]).Indexes(); len(mates) > 0 && s.dice.roll(4) > 0 {
		those = codec.SetOf(mates[s.dice.roll(len(mates))])
	}
	if i != j && these.Len() == those.Len() {
		trade(&a, these, &b, those)
		s.try([]int{i, j}, a, b)
	}
}

// tryOtherMove looks for another way to make a move that rebalance chose: back
// goes the block, or its group, and a like one leaves a row nearby instead. A
// block whose node is gone cannot go back, so it trades with another such.
func (s *search) tryOtherMove(i, index int, groups bool) {
	for step := 0; s.rows[i].nodes[index] == s.was[i].nodes[index]; step++ {
		if step == nearby*s.blocks {
			return
		}
		index++
		if index == s.blocks {
			i, index = (i+1)%len(s.rows), 0
		}
	}
	origin := s.was[i].nodes[index]
	if s.dice.roll(4) == 0 {
		origin = none
	}
	j, other := s.findNear(i, origin)
	switch {
	case j < 0:
	case origin == none:
		s.tryTrade(i, index, j, other, groups)
	default:
		a, b := s.rows[i].row, s.rows[j].row
		these, those := codec.SetOf(index), codec.SetOf(other)
		if groups {
			these, those = s.groupOf(i, index), s.groupOf(j, other)
		}
		if these.Len() != those.Len() {
			return
		}
		trade(&a, these, &b, those)
		for _, block := range these.Indexes() {
			a.nodes[block] = s.was[i].nodes[block]
		}
		if !s.holds(&a, none) {
			s.try([]int{i, j}, a, b)
		}
	}
}

// findNear returns a block on the node, or for none any block that has moved, in
// another row near row i. The row is -1 if there is no such block.
func (s *search) findNear(i int, node uint16) (j, index int) {
	reach := nearby + len(s.nodes)/s.blocks
	from := i + len(s.rows)*reach - s.dice.roll(reach)
	for step := range 2 * reach {
		j = (from + step) % len(s.rows)
		if j == i {
			continue
		}
		for index, held := range s.rows[j].nodes[:s.blocks] {
			if held == node || node == none && held != s.was[j].nodes[index] {
				return j, index
			}
		}
	}
	return -1, 0
}

func (s *search) groupOf(i, index int) codec.Set {
	return s.inRack(&s.rows[i].row, s.rackOf[s.rows[i].nodes[index]])
}

// trade exchanges nodes between two sets of blocks of one size.
func trade(a *row, these codec.Set, b *row, those codec.Set) {
	for ; these != 0; these, those = these&(these-1), those&(those-1) {
		x, y := lowest(these), lowest(those)
		a.nodes[x], b.nodes[y] = b.nodes[y], a.nodes[x]
	}
}

func lowest(blocks codec.Set) int { return (blocks&-blocks - 1).Len() }

// try puts one or two changed rows in the given places, if they are legal and
// an improvement.
func (s *search) try(places []int, rows ...row) {
	var entries [2]entry
	moves := 0
	for n, i := range places {
		if !s.legal(&rows[n]) {
			return
		}
		moves += s.moved(i, &rows[n]) - s.moved(i, &s.rows[i].row)
		entries[n] = s.settle(rows[n])
	}
	if moves <= 0 {
		s.keepIfBetter(places, entries[:len(places)])
	}
}

// moved counts the blocks that would have to move if r were row i.
func (s *search) moved(i int, r *row) int {
	moves := 0
	if s.was != nil {
		for index, node := range r.nodes[:s.blocks] {
			if node != s.was[i].nodes[index] {
				moves++
			}
		}
	}
	return moves
}

func (s *search) keepIfBetter(places []int, entries []entry) {
	traffic := 0
	groups := 0
	for n, i := range places {
		traffic += entries[n].routes.traffic - s.rows[i].routes.traffic
		groups += int(entries[n].routes.groups) - int(s.rows[i].routes.groups)
	}
	// Splitting a group can be free for one loss, but it is not for several.
	if traffic > 0 || traffic == 0 && groups > 0 {
		return
	}
	var cost, strayed int64
	for n, i := range places {
		cost += s.tally.score(&s.rows[i], -1, true) + s.tally.score(&entries[n], 1, true)
		strayed += s.refill(&s.rows[i].row, &entries[n].row)
	}
	better := cmp.Or(strayed, int64(traffic), cost) <= 0
	for n, i := range places {
		if better {
			s.rows[i] = entries[n]
		} else {
			s.tally.score(&entries[n], -1, true)
			s.tally.score(&s.rows[i], 1, true)
			s.refill(&entries[n].row, &s.rows[i].row)
		}
	}
}

// refill updates the surplus for a changed row, and returns the change in the
// squares of how far nodes are beyond 1% from their quotas. That comes before
// the tally, so that an unreachable balance of load cannot be bought with fill.
func (s *search) refill(before, after *row) (strayed int64) {
	shift := func(node uint16, step int) {
		unit := s.tally.unit[node]
		beyond := func() int64 {
			gap := int64(max(0, max(s.surplus[unit], -s.surplus[unit])-max(1, s.quota[unit]/100)))
			return gap * gap
		}
		strayed -= beyond()
		s.surplus[unit] += step
		strayed += beyond()
	}
	for index, node := range before.nodes[:s.blocks] {
		if node != after.nodes[index] {
			shift(node, -1)
			shift(after.nodes[index], 1)
		}
	}
	return strayed
}
