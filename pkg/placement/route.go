package placement

import (
	"math/bits"

	"github.com/d3store/d3store/internal/base/rackrule"
	"github.com/d3store/d3store/pkg/codec"
)

// spareGroup is the number by which a route names the spare rack.
const spareGroup = maxBlocks

// rowShape is all that repair traffic depends on: which blocks share a rack, and
// where another would fit. Groups are numbered by their first block.
type rowShape struct {
	group  [maxBlocks]uint8
	groups uint8
	spare  bool
	bias   uint8
	// free has a bit for each group whose rack has a node without a block.
	free uint32
}

// groupRacks holds the rack of each group, and at spareGroup the spare rack.
type groupRacks [maxBlocks + 1]uint16

// route is how one lost block is rebuilt.
type route struct {
	helpers codec.Set
	// senders has a bit for each group that sends a sum to another rack.
	senders uint32
	target  uint8
}

func (r route) traffic() int { return bits.OnesCount32(r.senders) }

// shapeOf returns a row's shape, and the rack of each group. A block that has no node yet
// counts as alone in a rack.
func (spec layoutSpec) shapeOf(r *row) (s rowShape, racks groupRacks) {
	var size [maxBlocks]uint8
	for index, node := range r.nodes[:spec.blocks] {
		group := s.groups
		rack := uint16(none)
		if node != none {
			rack = spec.rackOf[node]
			group = 0
			for group < s.groups && racks[group] != rack {
				group++
			}
		}
		if group == s.groups {
			racks[group] = rack
			s.groups++
		}
		s.group[index] = group
		size[group]++
	}
	for group, rack := range racks[:s.groups] {
		if rack != none && spec.rackSize(int(rack)) > int(size[group]) {
			s.free |= 1 << group
		}
	}
	s.spare = int(s.groups) < spec.racks()
	racks[spareGroup] = r.spare
	s.bias = r.bias % (s.groups + 2)
	return s, racks
}

func (s *rowShape) members(blocks int) (members [maxBlocks + 1]codec.Set) {
	for index, group := range s.group[:blocks] {
		members[group] |= 1 << index
	}
	return members
}

// route picks the target rack that takes the least traffic. Of equals it takes
// the last surviving group, then the spare rack, then the failed node's own.
// On the paper's groups that gives the three cases of its section 5.1. A bias
// of b puts group b-1, or past the last group the spare rack, before the rest.
func (spec layoutSpec) route(s *rowShape, lost int) route {
	members := s.members(spec.blocks)
	own := s.group[lost]
	members[own] = members[own].Without(lost)
	var fixed codec.Set
	if spec.code.LocalGroups() > 0 {
		fixed = lrcHelpers(spec.code, lost)
	}
	var best route
	consider := func(target uint8) {
		way := route{helpers: fixed, target: target}
		if fixed == 0 {
			way.helpers = s.fewestRacks(&members, own, target, spec.code.DataBlocks())
		}
		for group := range s.groups {
			if group != target && members[group]&way.helpers != 0 {
				way.senders |= 1 << group
			}
		}
		if best.helpers == 0 || way.traffic() < best.traffic() {
			best = way
		}
	}
	considerOther := func(group uint8) {
		switch {
		case group == s.groups && s.spare:
			consider(spareGroup)
		case group != own && s.free>>group&1 == 1 && rackrule.RackHasRoom(spec.limit, members[group].Len()):
			consider(group)
		}
	}
	if s.bias > 0 {
		considerOther(s.bias - 1)
	}
	for i := range s.groups {
		considerOther(s.groups - 1 - i)
	}
	considerOther(s.groups)
	// With nowhere else to go, the block waits for its node to be replaced.
	if s.free>>own&1 == 1 || best.helpers == 0 {
		consider(own)
	}
	return best
}

// fewestRacks takes k blocks: the target's own, then those of the largest
// groups. Equal groups come in order, going round from the bias, except that
// the one that lost the block comes last.
func (s *rowShape) fewestRacks(members *[maxBlocks + 1]codec.Set, own, target uint8, k int) codec.Set {
	var helpers codec.Set
	for next := target; ; {
		for rest := members[next]; rest != 0 && k > 0; rest &= rest - 1 {
			helpers |= rest & -rest
			k--
		}
		if k == 0 {
			return helpers
		}
		most := 0
		for i := range s.groups {
			group := (s.bias + i) % s.groups
			if size := (members[group] &^ helpers).Len(); size > most || size == most && next == own {
				next, most = group, size
			}
		}
	}
}

// nextFree returns the first node without a block that follows the group's
// last block, going round its rack, or none.
func (spec layoutSpec) nextFree(r *row, s *rowShape, group uint8) uint16 {
	last := int(r.nodes[bits.Len32(uint32(s.members(spec.blocks)[group]))-1])
	rack := int(spec.rackOf[last])
	for step := 1; step < spec.rackSize(rack); step++ {
		node := uint16(spec.start[rack] + (last-spec.start[rack]+step)%spec.rackSize(rack))
		if spec.nodeIsFree(r, node) {
			return node
		}
	}
	return none
}

// drawNode picks a node of the rack, each as often as its capacity warrants.
func (spec layoutSpec) drawNode(rack uint16, seed uint64) uint16 {
	from, to := spec.start[rack], spec.start[rack+1]
	total := 0.0
	for _, weight := range spec.weight[from:to] {
		total += weight
	}
	point := total * float64(splitMix64(seed)>>32) / (1 << 32)
	node := from
	for node < to-1 && point >= spec.weight[node] {
		point -= spec.weight[node]
		node++
	}
	return uint16(node)
}
