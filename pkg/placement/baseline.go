package placement

import "slices"

const (
	// entriesPerNode keeps a node's part of the list of owners within 1% of its capacity.
	entriesPerNode = 128
	// maxDraws bounds the work for one block where few nodes are left to take it.
	maxDraws = 64
)

// baselineLayout is a random or a hash layout. Each block draws entries from a list of owners
// until it finds a node that the rack rule allows. Entries, rather than nodes, are drawn so
// that a change of nodes need only reassign a few of them.
//
// The draws are part of the stored format.
type baselineLayout struct {
	spec   layoutSpec
	method Method
	owners []uint16
}

// newBaselineLayout shares the entries out by capacity, leaving as many as it can with their
// present owners. An entry without an owner is none, and a nil list starts afresh.
func newBaselineLayout(spec layoutSpec, method Method, owners []uint16) *baselineLayout {
	if owners == nil {
		owners = slices.Repeat([]uint16{none}, entriesPerNode*len(spec.nodes))
	}
	// A draw is taken modulo the length, so repeating the list changes none.
	owners = slices.Repeat(owners, ceilDiv(entriesPerNode*len(spec.nodes)/2, len(owners)))
	due := apportion(len(owners), spec.weight)
	for i, node := range owners {
		if node != none && due[node] > 0 {
			due[node]--
		} else {
			owners[i] = none
		}
	}
	next := 0
	for i, node := range owners {
		if node == none {
			for due[next] == 0 {
				next++
			}
			owners[i] = uint16(next)
			due[next]--
		}
	}
	return &baselineLayout{spec: spec, method: method, owners: owners}
}

func (l *baselineLayout) renumbered(renumber []uint16) []uint16 {
	owners := make([]uint16, len(l.owners))
	for i, node := range l.owners {
		owners[i] = renumber[node]
	}
	return owners
}

func (l *baselineLayout) slots() int { return 1 }

func (l *baselineLayout) row(position uint64) row {
	r := emptyRow()
	for index := range l.spec.blocks {
		var node uint16
		for attempt := 0; ; attempt++ {
			if attempt < maxDraws {
				node = l.owners[l.draw(position, index, attempt)%uint64(len(l.owners))]
			} else {
				node = (node + 1) % uint16(len(l.spec.nodes))
			}
			if l.spec.admits(&r, node) {
				break
			}
		}
		r.nodes[index] = node
	}
	return r
}

// draw returns the number that picks the entry for one attempt at one block.
func (l *baselineLayout) draw(position uint64, index, attempt int) uint64 {
	if l.method == Random {
		return splitMix64(splitMix64(position) + uint64(index*maxDraws+attempt)*splitMixStep)
	}
	// Jenkins's one-at-a-time hash, over the position's eight bytes from the
	// lowest, the index and the attempt.
	var h uint32
	hashByte := func(b byte) {
		h += uint32(b)
		h += h << 10
		h ^= h >> 6
	}
	for shift := 0; shift < 64; shift += 8 {
		hashByte(byte(position >> shift))
	}
	hashByte(byte(index))
	hashByte(byte(attempt))
	h += h << 3
	h ^= h >> 11
	return uint64(h + h<<15)
}

func (l *baselineLayout) describe() string {
	if l.method == Random {
		return "random placement, a baseline"
	}
	return "hash placement, a baseline"
}
