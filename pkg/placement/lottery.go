package placement

import "slices"

const (
	// ticketsPerNode keeps a node's part of the draw within 1% of its capacity.
	ticketsPerNode = 128
	// maxDraws bounds the work for one block where few nodes are left to take it.
	maxDraws = 64
)

// lottery is a baseline layout. Each block draws tickets until one belongs to a
// node that the rack rule allows. Tickets, rather than nodes, are drawn so that
// a change of nodes need only hand over a few of them.
//
// The draws are part of the stored format.
type lottery struct {
	frame  frame
	method Method
	owners []uint16
}

// newLottery shares tickets out by capacity, leaving as many as it can with
// their present owners. A ticket without one is none.
func newLottery(f frame, method Method, owners []uint16) *lottery {
	if owners == nil {
		owners = slices.Repeat([]uint16{none}, ticketsPerNode*len(f.nodes))
	}
	// A draw is taken modulo the length, so repeating the list changes none.
	owners = slices.Repeat(owners, ceilDiv(ticketsPerNode*len(f.nodes)/2, len(owners)))
	due := apportion(len(owners), f.weight)
	for ticket, node := range owners {
		if node != none && due[node] > 0 {
			due[node]--
		} else {
			owners[ticket] = none
		}
	}
	next := 0
	for ticket, node := range owners {
		if node == none {
			for due[next] == 0 {
				next++
			}
			owners[ticket] = uint16(next)
			due[next]--
		}
	}
	return &lottery{frame: f, method: method, owners: owners}
}

func (l *lottery) renumbered(renumber []uint16) []uint16 {
	owners := make([]uint16, len(l.owners))
	for ticket, node := range l.owners {
		owners[ticket] = renumber[node]
	}
	return owners
}

func (l *lottery) slots() int { return 1 }

func (l *lottery) row(position uint64) row {
	r := emptyRow()
	for index := range l.frame.blocks {
		var node uint16
		for attempt := 0; ; attempt++ {
			if attempt < maxDraws {
				node = l.owners[l.draw(position, index, attempt)%uint64(len(l.owners))]
			} else {
				node = (node + 1) % uint16(len(l.frame.nodes))
			}
			if l.frame.admits(&r, node) {
				break
			}
		}
		r.nodes[index] = node
	}
	return r
}

func (l *lottery) draw(position uint64, index, attempt int) uint64 {
	if l.method == Random {
		return scramble(scramble(position) + uint64(index*maxDraws+attempt)*golden)
	}
	// Jenkins's one-at-a-time hash, over the position's eight bytes from the
	// lowest, the index and the attempt.
	var h uint32
	feed := func(b byte) {
		h += uint32(b)
		h += h << 10
		h ^= h >> 6
	}
	for shift := 0; shift < 64; shift += 8 {
		feed(byte(position >> shift))
	}
	feed(byte(index))
	feed(byte(attempt))
	h += h << 3
	h ^= h >> 11
	return uint64(h + h<<15)
}

func (l *lottery) describe() string {
	if l.method == Random {
		return "random placement, a baseline"
	}
	return "hash placement, a baseline"
}
