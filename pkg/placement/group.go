package placement

import "github.com/d3store/d3store/pkg/codec"

// groupSizes cuts a stripe into the fewest groups of at most limit blocks, as
// equal as can be and the larger first (the paper's section 4.1).
func groupSizes(blocks, limit int) []int {
	sizes := make([]int, ceilDiv(blocks, limit))
	for i := range sizes {
		sizes[i] = blocks / len(sizes)
		if i < blocks%len(sizes) {
			sizes[i]++
		}
	}
	return sizes
}

// blockOrder is the order in which blocks are assigned to groups. Where racks are
// too few for an LRC to have one each, blocks that repair each other share one.
func blockOrder(code codec.Code) []int {
	var order []int
	for local := range code.LocalGroups() {
		order = append(order, localGroup(code, local).Indexes()...)
	}
	return append(order, localGroup(code, -1).Indexes()...)
}

// localGroup returns the data and parity of one local group, or for -1 the
// blocks that belong to none.
func localGroup(code codec.Code, local int) codec.Set {
	var members codec.Set
	for index := range code.Blocks() {
		if code.LocalGroup(index) == local {
			members = members.With(index)
		}
	}
	return members
}

// lrcColumns assigns each block of an LRC a column of the node array (section
// 4.4): no two parities share one, and no two blocks of a local group do.
func lrcColumns(code codec.Code) (column [maxBlocks]uint8) {
	k := code.DataBlocks()
	var next [maxBlocks]uint8
	for index := range code.Blocks() {
		if index >= k {
			column[index] = uint8(index - k)
			continue
		}
		local := code.LocalGroup(index)
		if int(next[local]) == local {
			next[local]++
		}
		column[index] = next[local]
		next[local]++
	}
	return column
}

// lrcHelpers returns the blocks that rebuild one block of an LRC.
//
// A global parity takes all but one block of each local group. Leaving out the
// one that shares its column makes every helper's node independent of the
// failed node, which is what spreads the reads.
func lrcHelpers(code codec.Code, index int) codec.Set {
	if local := code.LocalGroup(index); local >= 0 {
		return localGroup(code, local).Without(index)
	}
	column := lrcColumns(code)
	var helpers codec.Set
	for local := range code.LocalGroups() {
		members := localGroup(code, local)
		omit := code.DataBlocks() + local
		for _, member := range members.Indexes() {
			if column[member] == column[index] {
				omit = member
			}
		}
		helpers |= members.Without(omit)
	}
	return helpers
}
