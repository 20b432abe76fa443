package placement

import (
	"errors"
	"fmt"

	"github.com/d3store/d3store/pkg/codec"
)

// candidateCodes lists k and m, the most wanted first: more losses survived,
// then less overhead. Wider codes save little more space and slow every repair,
// so they are left for the operator to ask for.
var candidateCodes = [][2]int{{6, 3}, {4, 2}, {3, 2}, {2, 2}, {2, 1}, {1, 1}}

// ChooseCode picks a code for the nodes and says why. It looks first for one
// that survives a rack, and then for one that leaves somewhere to rebuild.
func ChooseCode(nodes []Node) (code codec.Code, why string, err error) {
	t, err := newTopology(nodes)
	if err != nil {
		return code, "", err
	}
	best := -1
	for _, km := range candidateCodes {
		candidate, err := codec.RS(km[0], km[1])
		if err != nil {
			return code, "", err
		}
		limit, err := t.rackLimit(candidate)
		if err != nil {
			continue
		}
		merit, reason := frame{topology: t, code: candidate, blocks: candidate.Blocks(), limit: limit}.merit()
		if merit > best {
			best, code = merit, candidate
			why = fmt.Sprintf("on %s, %s stores %.2f bytes per byte and survives the loss of any %s%s",
				t.summary(), code, float64(code.Blocks())/float64(code.DataBlocks()), count(code.Tolerance(), "node"), reason)
		}
	}
	if best < 0 {
		return code, "", errors.New("one node cannot survive any failure; start at least one more datanode")
	}
	return code, why, nil
}

// merit ranks how well the code suits the nodes, and ends the sentence that
// ChooseCode begins.
func (f frame) merit() (int, string) {
	survivesRack := f.limit <= f.code.Tolerance()
	switch {
	case survivesRack && f.rebuildsNode() && f.usesCapacity():
		return 5, " or a whole rack, with room left to rebuild a node"
	case survivesRack && f.rebuildsNode():
		return 4, " or a whole rack, with room left to rebuild a node; the racks are too uneven to fill them all"
	case survivesRack:
		return 3, " or a whole rack; no code would also leave room to rebuild a node, so add one"
	case f.rebuildsNode():
		return 2, ", with room left to rebuild one; no code would survive the loss of the only rack"
	}
	return 1, "; no code would survive the loss of the only rack or leave room to rebuild a node"
}

// usesCapacity reports whether three quarters of the disks can be filled before
// the first node is full.
func (f frame) usesCapacity() bool {
	total := 0.0
	for _, weight := range f.weight {
		total += weight
	}
	for node, share := range f.shares() {
		if 0.75*share/float64(f.blocks) > f.weight[node]/total {
			return false
		}
	}
	return true
}
