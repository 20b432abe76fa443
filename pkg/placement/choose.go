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

// ChooseCode picks a code for the nodes and says why. It looks for one that
// survives a rack, leaves somewhere to rebuild and can fill most of the disks.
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
		suitability, reason := layoutSpec{topology: t, code: candidate, blocks: candidate.Blocks(), limit: limit}.suitability()
		if suitability > best {
			best, code = suitability, candidate
			why = fmt.Sprintf("on %s, %s stores %.2f bytes per byte and survives the loss of any %s%s",
				t.summary(), code, float64(code.Blocks())/float64(code.DataBlocks()), plural(code.Tolerance(), "node"), reason)
		}
	}
	if best < 0 {
		return code, "", errors.New("one node cannot survive any failure; start at least one more datanode")
	}
	return code, why, nil
}

// suitability ranks how well the code suits the nodes, and ends the sentence that
// ChooseCode begins.
func (spec layoutSpec) suitability() (int, string) {
	survivesRack := spec.limit <= spec.code.Tolerance()
	const room = ", with room left to rebuild a node"
	switch {
	case survivesRack && spec.rebuildsNode() && spec.usesCapacity():
		return 6, " or a whole rack" + room
	case survivesRack && spec.rebuildsNode():
		return 5, " or a whole rack" + room + "; the racks or disks are too uneven to fill them all"
	case survivesRack && spec.usesCapacity():
		return 4, " or a whole rack; add a node to leave room to rebuild one"
	case !survivesRack && spec.rebuildsNode():
		return 3, room + "; too few nodes are in other racks to survive the loss of the largest"
	case survivesRack:
		return 2, " or a whole rack; add a node to the smallest rack to leave room to rebuild one"
	}
	return 1, "; add a node to leave room to rebuild one, and racks to survive the loss of one"
}

// usesCapacity reports whether three quarters of the disks can be filled before
// the first node is full.
func (spec layoutSpec) usesCapacity() bool {
	total := 0.0
	for _, weight := range spec.weight {
		total += weight
	}
	for node, share := range spec.shares() {
		if 0.75*share/float64(spec.blocks) > spec.weight[node]/total {
			return false
		}
	}
	return true
}
