package repair

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/d3store/d3store/pkg/codec"
	"github.com/d3store/d3store/pkg/placement"
)

// Node is a registered node, whether or not a layout includes it.
type Node struct {
	ID, Rack string
	// Writable means that the node is up, and neither failed, draining nor full.
	Writable bool
}

// Stripe is what the planner needs to know of a stripe.
type Stripe struct {
	Layout   *placement.Layout
	Position uint64
	// Nodes says where each block is or last was, or "" if it was never written.
	// A block on a node that the cluster does not have counts as missing.
	Nodes []string
	// Missing holds the blocks that cannot be read now.
	Missing codec.Set
}

// Cluster plans against one state of the nodes. It is immutable and safe for
// concurrent use.
type Cluster struct {
	nodes  []Node
	number map[string]int
	rackOf []int
	// writable lists the writable nodes of each rack.
	writable [][]int
}

// nowhere is the number of a node or a rack that the cluster does not have.
const nowhere = -1

// NewCluster indexes the nodes. Their order does not matter, and their ids must
// differ.
func NewCluster(nodes []Node) *Cluster {
	c := &Cluster{nodes: slices.Clone(nodes), number: make(map[string]int, len(nodes))}
	c.nodes = slices.DeleteFunc(c.nodes, func(node Node) bool { return node.ID == "" })
	slices.SortFunc(c.nodes, func(a, b Node) int { return cmp.Or(cmp.Compare(a.Rack, b.Rack), cmp.Compare(a.ID, b.ID)) })
	for i, node := range c.nodes {
		if i == 0 || node.Rack != c.nodes[i-1].Rack {
			c.writable = append(c.writable, nil)
		}
		rack := len(c.writable) - 1
		c.rackOf = append(c.rackOf, rack)
		if _, twice := c.number[node.ID]; twice {
			continue
		}
		c.number[node.ID] = i
		if node.Writable {
			c.writable[rack] = append(c.writable[rack], i)
		}
	}
	return c
}

func (c *Cluster) find(id string) int {
	if node, ok := c.number[id]; ok {
		return node
	}
	return nowhere
}

func (c *Cluster) rack(node int) int {
	if node == nowhere {
		return nowhere
	}
	return c.rackOf[node]
}

func (c *Cluster) canWrite(node int) bool { return node != nowhere && c.nodes[node].Writable }

// crossings counts the plan's hops between racks.
func (c *Cluster) crossings(p Plan) int {
	count := 0
	for _, hop := range p.Hops() {
		if c.rack(c.find(hop.From)) != c.rack(c.find(hop.To)) {
			count++
		}
	}
	return count
}

// draft is a stripe as it will be once the plan so far has run. It is a value,
// so a copy can try another plan.
type draft struct {
	*Cluster
	code codec.Code
	// at and home hold the node of each block, and its node in the layout.
	at, home [codec.MaxBlocks]int
	readable codec.Set
	limit    int
	// seed breaks ties, differently for each stripe so that load is spread.
	seed uint64
}

// newDraft describes a stripe that has no layout.
func (c *Cluster) newDraft(code codec.Code, nodes []string, missing codec.Set) (draft, error) {
	d := draft{Cluster: c, code: code, limit: code.Blocks()}
	if len(nodes) != code.Blocks() {
		return d, fmt.Errorf("a stripe of %s has %d blocks, but %d nodes were given", code, code.Blocks(), len(nodes))
	}
	for index := range d.at {
		d.at[index] = nowhere
		d.home[index] = nowhere
	}
	for index, id := range nodes {
		d.at[index] = c.find(id)
		d.seed = stir(d.seed, d.at[index])
		if d.at[index] != nowhere && !missing.Has(index) {
			d.readable = d.readable.With(index)
		}
	}
	return d, nil
}

func (c *Cluster) draftOf(s Stripe) (draft, error) {
	if s.Layout == nil {
		return draft{}, errors.New("the stripe has no layout")
	}
	d, err := c.newDraft(s.Layout.Code(), s.Nodes, s.Missing)
	d.limit = s.Layout.RackLimit()
	d.seed = stir(s.Position, 0)
	for index, id := range s.Layout.Home(s.Position) {
		d.home[index] = c.find(id)
	}
	return d, err
}

func (d *draft) all() codec.Set { return codec.Set(uint64(1)<<d.code.Blocks() - 1) }

// inRack returns the blocks that are recorded in a rack, readable or not.
func (d *draft) inRack(rack int) codec.Set {
	var blocks codec.Set
	for index, node := range d.at[:d.code.Blocks()] {
		if node != nowhere && d.rackOf[node] == rack {
			blocks |= 1 << index
		}
	}
	return blocks
}

func (d *draft) holds(node int) bool { return slices.Contains(d.at[:d.code.Blocks()], node) }

// move records a block on a node, and returns the plan's entry for that.
func (d *draft) move(index, node int) Move {
	d.at[index] = node
	d.readable = d.readable.With(index)
	return Move{Index: index, Node: d.nodes[node].ID}
}

// stir mixes a number into a seed, with the finaliser of SplitMix64.
func stir(seed uint64, n int) uint64 {
	x := seed + (uint64(n)+2)*0x9E3779B97F4A7C15
	x = (x ^ x>>30) * 0xBF58476D1CE4E5B9
	x = (x ^ x>>27) * 0x94D049BB133111EB
	return x ^ x>>31
}
