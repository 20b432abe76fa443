package placement

import "math/bits"

// The search counts in integers, so that every machine finds the same layout.
const (
	// one is a block, in the fixed point that lets a target be a fraction.
	one = 1 << 8
	// whole is all the rows, in the fixed point of tally.progress.
	whole = 1 << 16
	// weightScale over a target is the weight of the squared error against it.
	weightScale = 1 << 28

	// How much an error counts, beside one of the same proportion on a link.
	fillWeight = 32
	// Uneven racks cannot match their shares on uplinks and downlinks apart,
	// since a rack that holds most stripes is rarely free to be the target. So
	// there the sum of the two counts for more than either.
	unevenSumWeight = 4
)

// gauge is a count with the value that it should reach.
type gauge struct{ count, target, weight int64 }

func newGauge(target int64) gauge {
	return gauge{target: target, weight: max(1, weightScale/max(target, one))}
}

// link is what one rack sends and receives when one node fails.
type link struct{ up, down, upTarget, downTarget, weight int32 }

// tally scores a set of rows by the weighted squares of how far each node's
// fill, and each link's load for each failed node, are from their targets.
type tally struct {
	frame
	// Where rows are repeated round the racks, all racks fare alike. A unit is
	// then a node's number within its rack, and a link is counted by how far
	// round it lies. Otherwise a unit is a node, and distance is nil.
	unit     []uint16
	distance []uint16

	fill, data []gauge
	links      []link
	sumWeight  int64
	// progress scales every target, for scoring the first rows of a table.
	progress int64
}

// routes is the route of every block of one shape.
type routes struct {
	shape
	of      [maxBlocks]route
	traffic int
}

// newTally takes the function that carries a rack a number of steps round, or
// nil if rows are not repeated.
func newTally(f frame, turn func(rack, steps int) int) *tally {
	t := &tally{frame: f, unit: make([]uint16, len(f.nodes)), progress: whole}
	units := len(f.nodes)
	if turn != nil {
		units = f.rackSize(0)
		t.distance = make([]uint16, f.racks()*f.racks())
		for rack := range f.racks() {
			for steps := range f.racks() {
				t.distance[rack*f.racks()+turn(rack, steps)] = uint16(steps)
			}
		}
	}
	for node := range t.unit {
		t.unit[node] = uint16(node % units)
	}
	t.fill = make([]gauge, units)
	t.data = make([]gauge, units)
	t.links = make([]link, units*f.racks())
	return t
}

// aim empties the tally and sets its targets for a table in which each unit is
// due quota blocks. It keeps the mean load of the rows that it held.
func (t *tally) aim(quota []int) {
	var load, blocks int64
	for _, l := range t.links {
		load += int64(l.up+l.down) / 2
	}
	rackQuota := make([]int64, t.racks())
	for node, unit := range t.unit {
		rackQuota[t.rackOf[node]] += int64(quota[unit])
	}
	var all int64
	t.sumWeight = 0
	for _, due := range rackQuota {
		all += due
		if 50*max(due-rackQuota[0], rackQuota[0]-due) > due {
			t.sumWeight = unevenSumWeight
		}
	}
	for _, due := range quota {
		blocks += int64(due)
	}
	for unit, due := range quota {
		t.fill[unit] = newGauge(int64(due) * one)
		t.fill[unit].weight *= fillWeight
		t.data[unit] = newGauge(int64(due) * one * int64(t.code.DataBlocks()) / int64(t.blocks))
		others := max(1, all-rackQuota[t.rackOf[unit]])
		for rack, share := range rackQuota {
			g := newGauge(load * int64(due) / blocks * min(share, others) / others)
			t.links[unit*t.racks()+rack] = link{upTarget: int32(g.target), downTarget: int32(g.target), weight: int32(g.weight)}
		}
	}
}

// retrace empties the tally and makes what it held the target.
func (t *tally) retrace() {
	for _, gauges := range [][]gauge{t.fill, t.data} {
		for i, g := range gauges {
			gauges[i] = gauge{target: g.count, weight: g.weight}
		}
	}
	for i, l := range t.links {
		t.links[i] = link{upTarget: l.up, downTarget: l.down, weight: l.weight}
	}
}

// change is what adding step to a count would do to its squared error.
func (t *tally) change(count, target, step int64) int64 {
	return step * (2*(count-target*t.progress/whole) + step)
}

// score returns the change in cost from adding a row (sign 1) or taking it away
// (sign -1), and makes the change if commit is set.
func (t *tally) score(e *entry, sign int64, commit bool) int64 {
	var racks groupRacks
	for index, node := range e.nodes[:t.blocks] {
		racks[e.routes.group[index]] = t.rackOf[node]
	}
	racks[spareGroup] = e.spare
	var cost int64
	step := sign * one
	k := t.code.DataBlocks()
	rackCount := t.racks()
	for index, node := range e.nodes[:t.blocks] {
		unit := int(t.unit[node])
		own := e.routes.group[index]
		way := &e.routes.of[index]
		cost += t.bump(&t.fill[unit], step, commit)
		if index < k {
			cost += t.bump(&t.data[unit], step, commit)
		}
		links := t.links[unit*rackCount:]
		from := int(racks[own]) * rackCount
		// The failed node's own rack is left out, as it is from the paper's λ.
		for groups := (uint64(way.senders) | 1<<way.target) &^ (1 << own); groups != 0; groups &= groups - 1 {
			group := uint8(bits.TrailingZeros64(groups))
			rack := racks[group]
			if t.distance != nil {
				rack = t.distance[from+int(rack)]
			}
			l := &links[rack]
			side := &l.up
			target := l.upTarget
			load := step
			if group == way.target {
				side = &l.down
				target = l.downTarget
				load = step * int64(way.traffic())
			}
			alone := t.change(int64(*side), int64(target), load)
			both := t.change(int64(l.up+l.down), int64(l.upTarget+l.downTarget), load)
			cost += int64(l.weight) * (alone + t.sumWeight*both)
			if commit {
				*side += int32(load)
			}
		}
	}
	return cost
}

func (t *tally) bump(g *gauge, step int64, commit bool) int64 {
	cost := g.weight * t.change(g.count, g.target, step)
	if commit {
		g.count += step
	}
	return cost
}
