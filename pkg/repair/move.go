package repair

import (
	"fmt"
	"slices"

	"github.com/d3store/d3store/pkg/codec"
	"github.com/d3store/d3store/pkg/placement"
)

// Migrate plans to copy a stripe's readable blocks to their homes, where those
// are writable. It holds back any block whose arrival would not be
// [Cluster.Safe] while others stay away. It reports false if nothing can move.
func (c *Cluster) Migrate(s Stripe) (Plan, bool) {
	d, err := c.draftOf(s)
	if err != nil {
		return Plan{}, false
	}
	after := slices.Clone(s.Nodes)
	var going []int
	for _, index := range d.readable.Indexes() {
		if home := d.home[index]; home != d.at[index] && c.canWrite(home) {
			going = append(going, index)
			after[index] = c.nodes[home].ID
		}
	}
	// A block that is held back can in turn be in the way of another.
	for {
		i := slices.IndexFunc(going, func(index int) bool { return c.overfull(d.limit, s.Nodes, after, index) })
		if i < 0 {
			break
		}
		after[going[i]] = s.Nodes[going[i]]
		going = slices.Delete(going, i, i+1)
	}
	var plan Plan
	for _, index := range going {
		plan.Steps = append(plan.Steps, d.copyTo(index, d.home[index]))
		plan.Moves = append(plan.Moves, Move{Index: index, Node: after[index]})
	}
	return plan, len(going) > 0
}

// Evacuate plans to copy readable blocks off their nodes to any legal writable
// ones, inside the rack if it can. If only some have somewhere to go, the plan
// has moves for those. If none has, the error matches [ErrNoTarget].
func (c *Cluster) Evacuate(s Stripe, blocks codec.Set) (Plan, error) {
	d, err := c.draftOf(s)
	if err != nil || blocks == 0 {
		return Plan{}, err
	}
	if unreadable := blocks &^ d.readable; unreadable != 0 {
		return Plan{}, fmt.Errorf("blocks %v cannot be read, so they cannot be copied; rebuild them instead", unreadable.Indexes())
	}
	// A node that is being left must not take the next block.
	d.Cluster = c.without(d.at[:], blocks)
	var plan Plan
	eachPossible(blocks.Indexes(), func(index int) bool {
		t := d.pickTarget(index, near(d.rack(d.at[index])))
		if t.node != nowhere {
			plan.Steps = append(plan.Steps, d.copyTo(index, t.node))
			plan.Moves = append(plan.Moves, d.move(index, t.node))
		}
		return t.node != nowhere
	})
	if len(plan.Moves) == 0 {
		return Plan{}, d.noTarget(blocks)
	}
	return plan, nil
}

// without returns the cluster with the nodes of some blocks made unwritable.
func (c *Cluster) without(at []int, blocks codec.Set) *Cluster {
	var nodes []Node
	for _, index := range blocks.Indexes() {
		if c.canWrite(at[index]) {
			if nodes == nil {
				nodes = slices.Clone(c.nodes)
			}
			nodes[at[index]].Writable = false
		}
	}
	if nodes == nil {
		return c
	}
	return NewCluster(nodes)
}

// Place returns the node of each block of a new stripe. It keeps the entries of
// fixed that are not empty; fixed may be nil. Any other block goes home if that
// is writable and legal, or else to a substitute that keeps the rack rule, drawn
// evenly from all such nodes. A block with nowhere to go gets "".
func (c *Cluster) Place(l *placement.Layout, position uint64, fixed []string) []string {
	nodes := make([]string, l.Code().Blocks())
	copy(nodes, fixed)
	// The stripe has a layout and a node for each block, so this cannot fail.
	d, _ := c.draftOf(Stripe{Layout: l, Position: position, Nodes: nodes})
	for index, home := range d.home[:len(nodes)] {
		if nodes[index] == "" && d.admits(index, home) {
			nodes[index] = d.move(index, home).Node
		}
	}
	for index := range nodes {
		if nodes[index] != "" {
			continue
		}
		if t := d.pickTarget(index, nil); t.node != nowhere {
			nodes[index] = d.move(index, t.node).Node
		}
	}
	return nodes
}

// Safe reports whether a stripe may go from one list of nodes to another: after
// has no two blocks on a node and no more than the layout's limit in a rack, or
// wherever it has, before had as many. An empty entry is no block, and before
// may be nil. A node that the cluster does not have is in no rack.
func (c *Cluster) Safe(l *placement.Layout, before, after []string) bool {
	for index := range after {
		if c.overfull(l.RackLimit(), before, after, index) {
			return false
		}
	}
	return true
}

// overfull reports whether the node or the rack of one block is what makes after
// unsafe.
func (c *Cluster) overfull(limit int, before, after []string, index int) bool {
	id := after[index]
	if id == "" {
		return false
	}
	rack := c.rack(c.find(id))
	sharing := func(nodes []string) (onNode, inRack int) {
		for _, other := range nodes {
			if other == id {
				onNode++
			}
			if rack != nowhere && c.rack(c.find(other)) == rack {
				inRack++
			}
		}
		return onNode, inRack
	}
	onNode, inRack := sharing(after)
	if onNode == 1 && inRack <= limit {
		return false
	}
	wasOnNode, wasInRack := sharing(before)
	return onNode > max(1, wasOnNode) || inRack > max(limit, wasInRack)
}
