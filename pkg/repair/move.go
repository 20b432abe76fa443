package repair

import (
	"fmt"
	"slices"

	"github.com/d3store/d3store/internal/base/rackrule"
	"github.com/d3store/d3store/pkg/codec"
	"github.com/d3store/d3store/pkg/placement"
)

// Migrate plans to copy a stripe's readable blocks to their homes, where those
// are writable. It holds back any block whose arrival would not be
// [Cluster.Safe] while others stay away. It reports false if nothing can move.
func (c *Cluster) Migrate(s Stripe) (Plan, bool) {
	p, err := c.plannedStripeOf(s)
	if err != nil {
		return Plan{}, false
	}
	after := slices.Clone(s.Nodes)
	var going []int
	for _, index := range p.readable.Indexes() {
		if home := p.home[index]; home != p.at[index] && c.canWrite(home) {
			going = append(going, index)
			after[index] = c.nodes[home].ID
		}
	}
	rule := c.rule(s.Layout)
	// A block that is held back can in turn be in the way of another.
	for {
		i := slices.IndexFunc(going, func(index int) bool { return !rule.AllowsBlock(s.Nodes, after, index) })
		if i < 0 {
			break
		}
		after[going[i]] = s.Nodes[going[i]]
		going = slices.Delete(going, i, i+1)
	}
	var plan Plan
	for _, index := range going {
		plan.Steps = append(plan.Steps, p.copyTo(index, p.home[index]))
		plan.Moves = append(plan.Moves, Move{Index: index, Node: after[index]})
	}
	return plan, len(going) > 0
}

// Evacuate plans to copy readable blocks off their nodes to any legal writable
// ones, inside the rack if it can. If only some have somewhere to go, the plan
// has moves for those. If none has, the error matches [ErrNoTarget].
func (c *Cluster) Evacuate(s Stripe, blocks codec.Set) (Plan, error) {
	p, err := c.plannedStripeOf(s)
	if err != nil || blocks == 0 {
		return Plan{}, err
	}
	if unreadable := blocks &^ p.readable; unreadable != 0 {
		return Plan{}, fmt.Errorf("blocks %v cannot be read, so they cannot be copied; rebuild them instead", unreadable.Indexes())
	}
	// A node that is being left must not take the next block.
	p.Cluster = c.without(p.at[:], blocks)
	var plan Plan
	tryWhileProgressing(blocks.Indexes(), func(index int) bool {
		t := p.pickTarget(index, costOutside(p.rack(p.at[index])))
		if t.node != none {
			plan.Steps = append(plan.Steps, p.copyTo(index, t.node))
			plan.Moves = append(plan.Moves, p.move(index, t.node))
		}
		return t.node != none
	})
	if len(plan.Moves) == 0 {
		return Plan{}, p.noTargetError(blocks)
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
	p, _ := c.plannedStripeOf(Stripe{Layout: l, Position: position, Nodes: nodes})
	for index, home := range p.home[:len(nodes)] {
		if nodes[index] == "" && p.admits(index, home) {
			nodes[index] = p.move(index, home).Node
		}
	}
	for index := range nodes {
		if nodes[index] != "" {
			continue
		}
		if t := p.pickTarget(index, nil); t.node != none {
			nodes[index] = p.move(index, t.node).Node
		}
	}
	return nodes
}

// Safe reports whether a stripe may go from one list of nodes to another: after
// has no two blocks on a node and no more than the layout's limit in a rack, or
// wherever it has, before had as many. An empty entry is no block, and before
// may be nil. A node that the cluster does not have is in no rack.
func (c *Cluster) Safe(l *placement.Layout, before, after []string) bool {
	return c.rule(l).AllowsChange(before, after)
}

// rule returns the rack rule for the stripes of a layout on this cluster.
func (c *Cluster) rule(l *placement.Layout) rackrule.Rule {
	return rackrule.Rule{RackLimit: l.RackLimit(), RackOf: c.rackName}
}

func (c *Cluster) rackName(id string) (rack string, known bool) {
	node := c.find(id)
	if node == none {
		return "", false
	}
	return c.nodes[node].Rack, true
}
