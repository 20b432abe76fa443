package placement

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/d3store/d3store/pkg/codec"

	"github.com/d3store/d3store/internal/base/natural"
)

// Node is a machine that can hold blocks.
type Node struct {
	ID, Rack string
	// Capacity is the node's size in bytes. Capacities within 2% of each other
	// count as equal. Zero stands for the median of the known capacities.
	Capacity int64
}

const (
	// The search keeps a counter for every pair of a node and a rack.
	maxNodes = 10_000
	maxRacks = 1_000

	// Disks sold as the same size differ by a little once formatted.
	capacitySlack = 1.02
)

// topology numbers the nodes rack by rack.
type topology struct {
	nodes  []Node
	rackOf []uint16
	// Rack q has the nodes from start[q] up to start[q+1].
	start []int
	// weight is the capacity with small differences removed.
	weight []float64
}

// newTopology sorts the nodes, so that their order in the input has no effect.
func newTopology(nodes []Node) (*topology, error) {
	sorted := slices.Clone(nodes)
	slices.SortFunc(sorted, func(a, b Node) int {
		return cmp.Or(natural.Compare(a.Rack, b.Rack), natural.Compare(a.ID, b.ID))
	})
	return indexTopology(sorted)
}

// indexTopology checks and numbers the nodes in the given order, in which each rack must be one
// run.
func indexTopology(nodes []Node) (*topology, error) {
	if len(nodes) == 0 {
		return nil, errors.New("there are no nodes to lay out; start some datanodes first")
	}
	if len(nodes) > maxNodes {
		return nil, fmt.Errorf("a layout takes at most %d nodes, not %d; split the cluster", maxNodes, len(nodes))
	}
	t := &topology{nodes: nodes}
	ids := make(map[string]bool, len(nodes))
	racks := map[string]bool{}
	for i, node := range nodes {
		switch {
		case node.ID == "":
			return nil, fmt.Errorf("a node in rack %q has no id; give every node one", node.Rack)
		case ids[node.ID]:
			return nil, fmt.Errorf("node id %q is used twice; give every node its own", node.ID)
		case node.Capacity < 0:
			return nil, fmt.Errorf("node %q has a capacity of %d bytes; give its size, or 0 if unknown", node.ID, node.Capacity)
		}
		ids[node.ID] = true
		if i == 0 || node.Rack != nodes[i-1].Rack {
			if racks[node.Rack] {
				return nil, fmt.Errorf("the nodes of rack %q are not listed together", node.Rack)
			}
			racks[node.Rack] = true
			t.start = append(t.start, i)
		}
		t.rackOf = append(t.rackOf, uint16(len(t.start)-1))
	}
	if len(racks) > maxRacks {
		return nil, fmt.Errorf("a layout takes at most %d racks, not %d; let nodes that fail together share a rack name", maxRacks, len(racks))
	}
	t.start = append(t.start, len(nodes))
	t.weight = capacityWeights(nodes)
	return t, nil
}

// capacityWeights rounds each capacity down to the smallest one that it is close to, and
// scales the result so that the largest is 1.
func capacityWeights(nodes []Node) []float64 {
	var known []float64
	for _, node := range nodes {
		if node.Capacity > 0 {
			known = append(known, float64(node.Capacity))
		}
	}
	if len(known) == 0 {
		known = []float64{1}
	}
	slices.Sort(known)
	classes := []float64{known[0]}
	for _, capacity := range known {
		if capacity > classes[len(classes)-1]*capacitySlack {
			classes = append(classes, capacity)
		}
	}
	weight := make([]float64, len(nodes))
	for i, node := range nodes {
		class, exact := slices.BinarySearch(classes, cmp.Or(float64(node.Capacity), known[len(known)/2]))
		if !exact {
			class--
		}
		weight[i] = classes[class] / classes[len(classes)-1]
	}
	return weight
}

func (t *topology) racks() int { return len(t.start) - 1 }

func (t *topology) rackSize(rack int) int { return t.start[rack+1] - t.start[rack] }

func (t *topology) sameRackSizes() bool {
	for rack := range t.racks() {
		if t.rackSize(rack) != t.rackSize(0) {
			return false
		}
	}
	return true
}

// even reports whether all racks are of one size and all nodes of one capacity.
func (t *topology) even() bool { return t.sameRackSizes() && slices.Min(t.weight) == 1 }

// blocksThatFit is how many blocks of one stripe fit, with at most limit in a rack.
func (t *topology) blocksThatFit(limit int) int {
	room := 0
	for rack := range t.racks() {
		room += min(limit, t.rackSize(rack))
	}
	return room
}

// rackLimit is the most blocks of a stripe that one rack may hold. An LRC is
// spread as thinly as the racks allow, as in the paper. If no limit lets a
// stripe outlive a rack, a limit would protect nothing, so there is none.
func (t *topology) rackLimit(code codec.Code) (int, error) {
	if code.Blocks() == 0 {
		return 0, errors.New("no code was given; name one, such as rs-6-3")
	}
	if len(t.nodes) < code.Blocks() {
		return 0, fmt.Errorf("%s needs %d nodes, one for each block of a stripe, but there are only %d; add nodes or choose a narrower code",
			code, code.Blocks(), len(t.nodes))
	}
	lowest := code.Tolerance()
	if code.LocalGroups() > 0 {
		lowest = 1
	}
	for limit := lowest; limit <= code.Tolerance(); limit++ {
		if t.blocksThatFit(limit) >= code.Blocks() {
			return limit, nil
		}
	}
	return code.Blocks(), nil
}

// same reports whether a layout for t is also a layout for other.
func (t *topology) same(other *topology) bool {
	if len(t.nodes) != len(other.nodes) {
		return false
	}
	for i, node := range t.nodes {
		a, b := t.weight[i], other.weight[i]
		if node.ID != other.nodes[i].ID || node.Rack != other.nodes[i].Rack || max(a, b) > min(a, b)*capacitySlack {
			return false
		}
	}
	return true
}
