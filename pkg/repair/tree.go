package repair

import (
	"slices"

	"github.com/d3store/d3store/pkg/codec"
)

// gather returns the step that rebuilds blocks on one node. With Aggregate, each
// other rack sends a sum per block, unless its helpers are no more than that.
func (d *draft) gather(node int, keeps []int, helpers codec.Set, method Method) (Step, error) {
	recipes := make([]recipe, len(keeps))
	var used codec.Set
	for i, index := range keeps {
		var err error
		recipes[i], err = d.recipeFor(index, helpers)
		if err != nil {
			return Step{}, err
		}
		used |= recipes[i].uses()
	}
	root := Vertex{Node: d.nodes[node].ID, Rows: make([][]byte, len(keeps))}
	addInput := func(coefficient func(output int) byte) {
		for output := range root.Rows {
			root.Rows[output] = append(root.Rows[output], coefficient(output))
		}
	}
	for _, index := range d.onNode(used, node).Indexes() {
		root.Blocks = append(root.Blocks, index)
		used = used.Without(index)
		addInput(func(output int) byte { return recipes[output][index] })
	}
	for _, s := range d.byRack(used) {
		var needed []int
		for output := range recipes {
			if recipes[output].uses()&s.blocks != 0 {
				needed = append(needed, output)
			}
		}
		if method == Plain || s.rack == d.rackOf[node] || s.blocks.Len() <= len(needed) {
			for _, index := range s.blocks.Indexes() {
				root.Children = append(root.Children, d.whole(index))
				addInput(func(output int) byte { return recipes[output][index] })
			}
			continue
		}
		for turn, sum := range needed {
			root.Children = append(root.Children, d.aggregate(&recipes[sum], s.blocks, turn))
			addInput(func(output int) byte {
				if output == sum {
					return 1
				}
				return 0
			})
		}
	}
	return Step{Root: root, Keeps: keeps}, nil
}

// aggregate returns the tree that sums one rack's part of a recipe. As in the
// paper, the node of the last block adds it up. A rack that makes several sums
// passes a different turn for each, to share that work out.
func (d *draft) aggregate(r *recipe, blocks codec.Set, turn int) Vertex {
	blocks &= r.uses()
	indexes := blocks.Indexes()
	node := d.at[indexes[len(indexes)-1-turn%len(indexes)]]
	sum := d.local(r, blocks, node)
	blocks &^= d.onNode(blocks, node)
	for _, index := range indexes {
		if blocks.Has(index) {
			sum.adopt(d.local(r, blocks, d.at[index]))
			blocks &^= d.onNode(blocks, d.at[index])
		}
	}
	return sum
}

// local returns the vertex that sums those of the blocks that are on one node.
func (d *draft) local(r *recipe, blocks codec.Set, node int) Vertex {
	v := Vertex{Node: d.nodes[node].ID, Blocks: d.onNode(blocks, node).Indexes()}
	row := make([]byte, len(v.Blocks))
	for i, index := range v.Blocks {
		row[i] = r[index]
	}
	v.Rows = [][]byte{row}
	return v
}

// adopt adds a child's output to a vertex that has one row.
func (v *Vertex) adopt(child Vertex) {
	v.Children = append(v.Children, child)
	v.Rows[0] = append(v.Rows[0], 1)
}

// whole returns the vertex that sends a block as it is.
func (d *draft) whole(index int) Vertex {
	return Vertex{Node: d.nodes[d.at[index]].ID, Blocks: []int{index}, Rows: [][]byte{{1}}}
}

// copyTo returns the step that copies a block from where it is.
func (d *draft) copyTo(index, node int) Step {
	root := Vertex{Node: d.nodes[node].ID, Children: []Vertex{d.whole(index)}, Rows: [][]byte{{1}}}
	return Step{Root: root, Keeps: []int{index}}
}

func (d *draft) onNode(blocks codec.Set, node int) codec.Set {
	var held codec.Set
	for index, at := range d.at[:d.code.Blocks()] {
		if at == node {
			held |= 1 << index
		}
	}
	return held & blocks
}

// Chain returns a tree whose root yields one block, for a reader to pull. It
// uses the fewest racks, and each adds its part to the sum from the one before,
// so that no link, the reader's included, carries the block twice. The tree is
// at most k+1 vertices deep. The block itself is never read.
func (c *Cluster) Chain(code codec.Code, nodes []string, missing codec.Set, index int) (Vertex, error) {
	d, err := c.draftWithout(code, nodes, missing, index)
	if err != nil {
		return Vertex{}, err
	}
	helpers, _ := d.cheapestHelpers(codec.SetOf(index), nowhere)
	r, err := d.recipeFor(index, helpers)
	if err != nil {
		return Vertex{}, err
	}
	var chain Vertex
	for _, s := range slices.Backward(d.byRack(r.uses())) {
		sum := d.aggregate(&r, s.blocks, 0)
		if chain.Node != "" {
			sum.adopt(chain)
		}
		chain = sum
	}
	return chain, nil
}
