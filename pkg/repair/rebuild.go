package repair

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/d3store/d3store/pkg/codec"
)

// Rebuild plans the repair of lost blocks. The stripe's other missing blocks
// are on nodes that may return, so they keep their place.
//
// With Aggregate, one loss from a stripe that is at home takes the layout's
// route, which on the paper's arrays is the paper's. Anything else takes the
// least traffic between racks that the planner finds.
//
// If only some of the blocks can be rebuilt, the plan has moves for those. If
// none can, the error matches [ErrUnrecoverable] or [ErrNoTarget].
func (c *Cluster) Rebuild(s Stripe, lost codec.Set, method Method) (Plan, error) {
	method, err := ParseMethod(string(method))
	if err != nil {
		return Plan{}, err
	}
	s.Missing |= lost
	d, err := c.draftOf(s)
	if err != nil || lost == 0 {
		return Plan{}, err
	}
	if lost&^d.all() != 0 {
		return Plan{}, fmt.Errorf("a stripe of %s has no block %d", d.code, (lost &^ d.all()).Indexes()[0])
	}
	d.seed = stir(d.seed, int(lost))
	lost, err = d.solvable(lost)
	if err != nil {
		return Plan{}, err
	}
	var plan Plan
	if method == Plain {
		plan, err = d.together(lost, Plain)
	} else {
		plan, err = d.cheapest(s, lost)
	}
	if err == nil && len(plan.Moves) == 0 {
		err = d.noTarget(lost)
	}
	return plan, err
}

func (d *draft) noTarget(blocks codec.Set) error {
	return fmt.Errorf("%w: blocks %v of a stripe of %s each need a writable node that has none of its blocks, in a rack that has fewer than %d; add or restore a node",
		ErrNoTarget, blocks.Indexes(), d.code, d.limit)
}

func (d *draft) cheapest(s Stripe, lost codec.Set) (Plan, error) {
	var first Plan
	var err error
	if lost.Len() > 1 {
		first, err = d.together(lost, Aggregate)
	} else {
		index := lost.Indexes()[0]
		first, err = d.byRoute(s, index)
		// The layout's route is the cheapest, short of a blank node taking its
		// own block back.
		if len(first.Moves) > 0 && !d.canWrite(d.at[index]) {
			return first, nil
		}
	}
	if err != nil {
		return Plan{}, err
	}
	second, err := d.oneByOne(lost)
	if cmp.Or(cmp.Compare(len(first.Moves), len(second.Moves)), cmp.Compare(d.crossings(second), d.crossings(first))) < 0 || err != nil {
		return second, err
	}
	return first, nil
}

// byRoute follows the layout's route. It returns no plan if the stripe is away
// from home or the route is blocked.
func (d *draft) byRoute(s Stripe, index int) (Plan, error) {
	if d.at != d.home {
		return Plan{}, nil
	}
	helpers, id, ok := s.Layout.Route(s.Position, index)
	node := d.find(id)
	if !ok || helpers&^d.readable != 0 || !d.admits(index, node) {
		return Plan{}, nil
	}
	step, err := d.gather(node, []int{index}, helpers, Aggregate)
	if err != nil {
		return Plan{}, err
	}
	return Plan{Steps: []Step{step}, Moves: []Move{{Index: index, Node: id}}}, nil
}

// gatherCost returns the traffic of rebuilding the lost blocks in each rack.
func (d *draft) gatherCost(lost codec.Set) func(rack int) int {
	// All racks without a helper cost the same, and most racks are such.
	_, elsewhere := d.cheapestHelpers(lost, nowhere)
	return func(rack int) int {
		if d.inRack(rack)&d.readable == 0 {
			return elsewhere
		}
		_, traffic := d.cheapestHelpers(lost, rack)
		return traffic
	}
}

// oneByOne rebuilds each block in a step of its own, in which those before it
// can help.
func (d draft) oneByOne(lost codec.Set) (plan Plan, err error) {
	eachPossible(lost.Indexes(), func(index int) bool {
		only := codec.SetOf(index)
		t := d.pickTarget(index, d.gatherCost(only))
		if t.node == nowhere || err != nil {
			return false
		}
		helpers, _ := d.cheapestHelpers(only, d.rackOf[t.node])
		var step Step
		step, err = d.gather(t.node, []int{index}, helpers, Aggregate)
		plan.Steps = append(plan.Steps, step)
		plan.Moves = append(plan.Moves, d.move(index, t.node))
		return true
	})
	if err != nil {
		return Plan{}, err
	}
	return plan, nil
}

// together rebuilds all the blocks on one node, so that the helpers are read
// once. That node keeps one block and hands the others on.
func (d draft) together(lost codec.Set, method Method) (Plan, error) {
	first, root := d.pickRoot(lost, method)
	if root == nowhere {
		return Plan{}, nil
	}
	after := d
	moves := []Move{after.move(first, root)}
	keeps := codec.SetOf(first)
	var cost func(int) int
	if method == Aggregate {
		cost = near(d.rackOf[root])
	}
	eachPossible(lost.Without(first).Indexes(), func(index int) bool {
		t := after.pickTarget(index, cost)
		if t.node != nowhere {
			moves = append(moves, after.move(index, t.node))
			keeps = keeps.With(index)
		}
		return t.node != nowhere
	})

	var helpers codec.Set
	if method == Plain {
		helpers = d.randomHelpers(keeps)
	} else {
		helpers, _ = d.cheapestHelpers(keeps, d.rackOf[root])
	}
	step, err := d.gather(root, keeps.Indexes(), helpers, method)
	if err != nil {
		return Plan{}, err
	}
	plan := Plan{Steps: []Step{step}, Moves: moves}
	for _, move := range moves[1:] {
		d.at[move.Index] = root
		plan.Steps = append(plan.Steps, d.copyTo(move.Index, after.at[move.Index]))
	}
	return plan, nil
}

// pickRoot returns the node on which to rebuild all the lost blocks, and the one
// of them that is to stay there.
func (d *draft) pickRoot(lost codec.Set, method Method) (first, root int) {
	var cost func(int) int
	if method == Aggregate {
		gathering := d.gatherCost(lost)
		known := map[int]int{}
		cost = func(rack int) int {
			if _, ok := known[rack]; !ok {
				known[rack] = gathering(rack) + max(0, lost.Len()-d.room(rack, lost))
			}
			return known[rack]
		}
	}
	best := noTarget
	for _, index := range lost.Indexes() {
		if t := d.pickTarget(index, cost); t.compare(best) < 0 {
			first, best = index, t
		}
	}
	return first, best.node
}

// room is how many of the lost blocks a rack could take.
func (d *draft) room(rack int, lost codec.Set) int {
	here := d.inRack(rack)
	blank := slices.DeleteFunc((here & lost).Indexes(), func(index int) bool { return !d.canWrite(d.at[index]) })
	return min(d.limit-(here&^lost).Len(), len(d.free(rack))+len(blank))
}

// RebuildOn plans the repair of one block on a given node, with a sum from each
// rack. It needs no layout, and leaves the rack rule to the caller. The block
// itself is never read, so the target may be the node that holds a bad copy.
func (c *Cluster) RebuildOn(code codec.Code, nodes []string, missing codec.Set, index int, target string) (Step, error) {
	d, err := c.draftWithout(code, nodes, missing, index)
	if err != nil {
		return Step{}, err
	}
	node := c.find(target)
	if node == nowhere {
		return Step{}, fmt.Errorf("%w: the cluster has no node %q", ErrNoTarget, target)
	}
	helpers, _ := d.cheapestHelpers(codec.SetOf(index), c.rackOf[node])
	return d.gather(node, []int{index}, helpers, Aggregate)
}

// draftWithout describes a stripe in which the others must make up one block.
func (c *Cluster) draftWithout(code codec.Code, nodes []string, missing codec.Set, index int) (draft, error) {
	if index < 0 || index >= code.Blocks() {
		return draft{}, fmt.Errorf("a stripe of %s has no block %d", code, index)
	}
	d, err := c.newDraft(code, nodes, missing.With(index))
	if err == nil {
		_, err = d.solvable(codec.SetOf(index))
	}
	return d, err
}
