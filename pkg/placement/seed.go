package placement

import (
	"math"
	"slices"
)

const (
	// A table gives its smallest node enough blocks that one more or less is a
	// small part of its fill, and of what it shares with any other rack.
	minBlocksPerNode = 300
	blocksPerPair    = 48
	// maxCells bounds the blocks that a first table lists, and so its size and
	// the time to search it.
	maxCells = 1 << 20
	// jitter is how many blocks a rack or a node may fall behind while rows are
	// dealt. Without it the same ones would meet again and again.
	jitter = 16
)

// wantedSlots is how long a table should be.
func (f frame) wantedSlots() int {
	blocks := float64(max(minBlocksPerNode, blocksPerPair*(f.racks()-1)))
	shares := f.shares()
	// One tiny disk must not make the table huge.
	smallest := max(slices.Min(shares), slices.Max(shares)/16)
	return int(min(math.Ceil(blocks/smallest), maxSlots))
}

// searchTable makes a first layout where the paper has none: it deals rows with
// the paper's groups, mends the fill, evens out the repair load and sorts.
func searchTable(f frame) *table {
	var s *search
	turns := 1
	if f.even() {
		turns = f.racks()
		// A multiple of the rack size lets all nodes hold exactly the same.
		n := f.rackSize(0)
		rows := min(ceilDiv(f.wantedSlots(), turns*n), max(1, maxSlots/(turns*n))) * n
		s = newSearch(f, dealRows(f, rows, true), func(rack, steps int) int { return (rack + steps) % turns })
	} else {
		s = newSearch(f, dealRows(f, min(f.wantedSlots(), maxCells/f.blocks), false), nil)
		s.rebalance()
	}
	s.polish()
	return s.table(s.order(), turns)
}

// dealer gives each group to the rack, and each block to the node, that is
// furthest behind its share.
type dealer struct {
	frame
	dice dice
	// nodeDue and rackDue are what each is owed per row; nodeHas and rackHas
	// are what each has been given. A block is 1<<32.
	nodeDue, rackDue, nodeHas, rackHas []int64
	// units is the number of nodes that are counted apart; see tally.unit.
	units int
	// dealt counts the rows up to and including this one, and left those after.
	dealt, left int64
}

func dealRows(f frame, count int, turning bool) []row {
	d := &dealer{frame: f, units: len(f.nodes), rackDue: make([]int64, f.racks()), rackHas: make([]int64, f.racks())}
	if turning {
		d.units = f.rackSize(0)
	}
	d.nodeDue = make([]int64, d.units)
	d.nodeHas = make([]int64, d.units)
	for node, due := range apportion(f.blocks<<32, f.shares()) {
		d.nodeDue[node%d.units] += int64(due)
		d.rackDue[f.rackOf[node]] += int64(due)
	}
	largest := 0
	for rack := range f.racks() {
		largest = max(largest, f.rackSize(rack))
	}
	sizes := groupSizes(f.blocks, f.limit)
	order := blockOrder(f.code)
	if largest < sizes[0] {
		sizes = nil
	}
	rows := make([]row, count)
	for i := range rows {
		d.dealt = int64(i + 1)
		d.left = int64(count - 1 - i)
		rows[i] = d.deal(sizes, order)
	}
	return rows
}

// lag is how far behind its share a rack or a node is, give or take the jitter.
// That fades over the last rows, so that the table ends on the quotas.
func (d *dealer) lag(due, has int64) int64 {
	noise := min(jitter<<32, 1<<31+due*d.left/4)
	return due*d.dealt - has + noise>>16*int64(d.dice.roll(1<<16))
}

// deal makes the next row, with groups of the given sizes if
// the racks have room for them, and otherwise the largest that fit.
func (d *dealer) deal(sizes, order []int) row {
	lag := make([]int64, d.racks())
	for rack := range lag {
		lag[rack] = d.lag(d.rackDue[rack], d.rackHas[rack])
	}
	racks := d.pickRacks(lag, sizes)
	if racks == nil {
		sizes = nil
		for left := d.blocks; left > 0; left -= sizes[len(sizes)-1] {
			rack := d.neediest(lag, racks, 1)
			racks = append(racks, rack)
			sizes = append(sizes, min(left, d.limit, d.rackSize(rack)))
		}
	}
	r := emptyRow()
	for group, rack := range racks {
		members := slices.Clone(order[:sizes[group]])
		order = order[sizes[group]:]
		d.dice.shuffle(members)
		for _, index := range members {
			r.nodes[index] = d.pickNode(&r, rack)
		}
		d.rackHas[rack] += int64(sizes[group]) << 32
	}
	return r
}

// pickRacks returns a rack for each group, or nil if some group fits none.
func (d *dealer) pickRacks(lag []int64, sizes []int) []int {
	var racks []int
	for _, size := range sizes {
		rack := d.neediest(lag, racks, size)
		if rack < 0 {
			return nil
		}
		racks = append(racks, rack)
	}
	// Or the largest rack would always get the first group, and never parity.
	for i := range racks {
		if j := d.dice.roll(i + 1); sizes[i] == sizes[j] {
			racks[i], racks[j] = racks[j], racks[i]
		}
	}
	return racks
}

func (d *dealer) neediest(lag []int64, taken []int, size int) int {
	best := -1
	for rack := range lag {
		if (best < 0 || lag[rack] > lag[best]) && d.rackSize(rack) >= size && !slices.Contains(taken, rack) {
			best = rack
		}
	}
	return best
}

func (d *dealer) pickNode(r *row, rack int) uint16 {
	best, most := 0, int64(math.MinInt64)
	for node := d.start[rack]; node < d.start[rack+1]; node++ {
		unit := node % d.units
		lag := d.lag(d.nodeDue[unit], d.nodeHas[unit])
		if lag > most && !d.holds(r, uint16(node)) {
			best, most = node, lag
		}
	}
	d.nodeHas[best%d.units] += 1 << 32
	return uint16(best)
}
