// Package rackrule says where the blocks of one stripe may go. Layouts, repair plans
// and the metaserver's state machine all decide that here. It does no I/O.
//
// The rule has two parts, which do not depend on each other:
//
//   - The node part: no node holds two blocks of a stripe. See [NodeIsFree].
//   - The rack part: no rack holds more of them than the layout's rack limit. See
//     [RackRoom] and [RackHasRoom].
//
// Those functions judge one more block, and leave it to the caller how nodes and
// racks are numbered. A [Rule] applies both parts to a change of a whole stripe.
//
// The state machine calls [NodeIsFree] and [Rule.AllowsChange] while it applies Raft
// entries. Every release must apply an entry alike, so what they accept for the same
// arguments must never change. To relax the rack part, pass a higher limit. The limit
// enters at plannedStripeOf and Cluster.rule in pkg/repair, and at ClusterConfig.rackRule
// in the state machine, where a change needs a new level.
//
// The commit of a rebuild or a move checks both parts. The commit of a put checks only the
// node part, since the leader has chosen its nodes within the rack limit.
package rackrule

import "slices"

// NodeIsFree is the node part of the rule. It reports whether a node may take a
// block of a stripe whose other blocks are on holders.
func NodeIsFree[Node comparable](holders []Node, node Node) bool {
	return !slices.Contains(holders, node)
}

// RackRoom is the rack part of the rule. It returns how many more blocks of a stripe
// a rack may take, given how many it holds. That is negative for a rack over the limit.
func RackRoom(limit, held int) int { return limit - held }

// RackHasRoom reports whether a rack that holds so many blocks of a stripe may take one more.
func RackHasRoom(limit, held int) bool { return RackRoom(limit, held) > 0 }

// Rule judges changes to the stripes of one layout. Its methods take the node of each
// block before and after the change, with "" for a block that has none. The list
// from before may be nil.
//
// A stripe may break the rule already, as when a new layout has lowered the limit.
// It must still be possible to repair it, so a change is refused only where it
// leaves a node or a rack both over its limit and with more blocks than before.
type Rule struct {
	// RackLimit is the most blocks of a stripe that one rack may hold.
	RackLimit int
	// RackOf returns a node's rack. A node that is not known is in no rack, so only
	// the node part applies to it.
	RackOf func(node string) (rack string, known bool)
}

// AllowsChange reports whether a stripe may go from one list of nodes to another.
func (r Rule) AllowsChange(before, after []string) bool {
	for index := range after {
		if !r.AllowsBlock(before, after, index) {
			return false
		}
	}
	return true
}

// AllowsBlock reports whether a change is allowed at the node and the rack where it
// leaves one block. A planner uses it to find the block that it must hold back.
func (r Rule) AllowsBlock(before, after []string, index int) bool {
	node := after[index]
	if node == "" {
		return true
	}
	return nodeAllows(before, after, node) && r.rackAllows(before, after, node)
}

// nodeAllows applies the node part to a change.
func nodeAllows(before, after []string, node string) bool {
	held := blocksOnNode(after, node)
	return held <= 1 || held <= blocksOnNode(before, node)
}

// rackAllows applies the rack part to a change, for the rack of one node.
func (r Rule) rackAllows(before, after []string, node string) bool {
	rack, known := r.RackOf(node)
	if !known {
		return true
	}
	held := r.blocksInRack(after, rack)
	return RackRoom(r.RackLimit, held) >= 0 || held <= r.blocksInRack(before, rack)
}

func blocksOnNode(holders []string, node string) int {
	blocks := 0
	for _, holder := range holders {
		if holder == node {
			blocks++
		}
	}
	return blocks
}

func (r Rule) blocksInRack(holders []string, rack string) int {
	blocks := 0
	for _, holder := range holders {
		if holder == "" {
			continue
		}
		if holderRack, known := r.RackOf(holder); known && holderRack == rack {
			blocks++
		}
	}
	return blocks
}
