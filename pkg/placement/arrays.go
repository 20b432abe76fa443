package placement

import (
	"fmt"
	"slices"

	"github.com/d3store/d3store/pkg/placement/internal/oa"
)

// arrays is the paper's layout (sections 4.2 to 4.4) for r racks of n nodes.
//
// The rack array has r-1 runs of r rows, and each run gives every rack every
// group once. A batch is one run with one row of the node array: r stripes. A
// period is every batch once, as in the paper; only their order is ours.
type arrays struct {
	r, n int
	// group, column and offset say, for each block, which column of the rack
	// array and of the node array it reads, and what it adds to the latter.
	group, column, offset []uint16
	groups, columns       int
	// rackArray is the paper's M. Its last column is the spare rack.
	rackArray []uint16
	// nodeArray is the paper's A.
	nodeArray []uint16
	// order lists the batches, each as run·n² + node row.
	order []uint32
}

// bareArrays returns arrays with everything filled in but the rack array, the node array and
// the order.
func bareArrays(spec layoutSpec) *arrays {
	a := &arrays{r: spec.racks(), n: spec.rackSize(0)}
	lrc := spec.code.LocalGroups() > 0
	var columns [maxBlocks]uint8
	if lrc {
		columns = lrcColumns(spec.code)
	}
	for group, size := range groupSizes(spec.blocks, spec.limit) {
		for offset := range size {
			column := uint16(group)
			if lrc {
				column = uint16(columns[group])
			}
			a.group = append(a.group, uint16(group))
			a.column = append(a.column, column)
			a.offset = append(a.offset, uint16(offset))
		}
	}
	a.groups = int(slices.Max(a.group)) + 1
	a.columns = int(slices.Max(a.column)) + 1
	return a
}

// arraysExist reports whether the paper's arrays can be built for the code and the nodes.
func arraysExist(spec layoutSpec) bool {
	survivesRack := spec.limit <= spec.code.Tolerance()
	lrcSharesRacks := spec.code.LocalGroups() > 0 && spec.limit > 1
	if !spec.even() || !survivesRack || spec.rackSize(0) < spec.limit || lrcSharesRacks {
		return false
	}
	a := bareArrays(spec)
	// The rack array cannot use the widest column, which would put two groups
	// of some stripes in one rack.
	return a.r > a.groups && a.slots() <= maxSlots &&
		a.groups+1 < oa.NewRing(a.r).Columns() && a.columns <= oa.NewRing(a.n).Columns()
}

func newArrays(spec layoutSpec) *arrays {
	a := bareArrays(spec)
	ring := oa.NewRing(a.r)
	a.rackArray = ring.Array(a.groups + 1)[a.r*(a.groups+1):]
	a.nodeArray = oa.NewRing(a.n).Array(a.columns)

	firsts := make([]row, a.slots()/a.r)
	for batch := range firsts {
		firsts[batch] = a.rowOf(batch, 0)
	}
	for _, batch := range newSearch(spec, firsts, ring.Add).order() {
		a.order = append(a.order, uint32(batch))
	}
	return a
}

func (a *arrays) slots() int { return a.r * (a.r - 1) * a.n * a.n }

func (a *arrays) locate(position uint64) (batch, step int) {
	slot := int(position % uint64(a.slots()))
	return int(a.order[slot/a.r]), slot % a.r
}

func (a *arrays) row(position uint64) row { return a.rowOf(a.locate(position)) }

func (a *arrays) rowOf(batch, step int) (r row) {
	racks := a.rackArray[(batch/(a.n*a.n)*a.r+step)*(a.groups+1):]
	nodes := a.nodeArray[batch%(a.n*a.n)*a.columns:]
	n := uint16(a.n)
	for index, group := range a.group {
		r.nodes[index] = racks[group]*n + (nodes[a.column[index]]+a.offset[index])%n
	}
	r.spare = racks[a.groups]
	return r
}

// spareNode is the paper's round robin in a new rack, without a counter. The
// stripes of a region that lose this block to one node agree in its column, so
// they show every symbol once in any other.
func (a *arrays) spareNode(position uint64, index int, rack uint16) uint16 {
	batch, _ := a.locate(position)
	column := (int(a.column[index]) + 1) % a.columns
	return rack*uint16(a.n) + a.nodeArray[batch%(a.n*a.n)*a.columns+column]
}

func (a *arrays) describe() string {
	return fmt.Sprintf("the paper's arrays, OA(%d,%d) for racks and OA(%d,%d) for nodes, with %d slots",
		a.r, a.groups+1, a.n, a.columns, a.slots())
}
