package heal

import (
	"errors"
	"slices"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/stripeinfo"
	"github.com/d3store/d3store/pkg/codec"
	"github.com/d3store/d3store/pkg/meta/internal/state"
	"github.com/d3store/d3store/pkg/repair"
)

// errCannotMove means that a stripe is whole and cannot get nearer its home for now.
var errCannotMove = errors.New("no block can move")

// plan decides a stripe's next job: a rebuild if one is due and possible, or else
// a move. It keeps off the targets in avoid if it can.
func (v *clusterView) plan(stripe *api.Stripe, n stripeNeeds, avoid []string) (plan repair.Plan, rebuilds bool, err error) {
	if len(avoid) > 0 {
		other := *v
		other.full = map[string]bool{}
		for id := range v.Nodes {
			other.full[id] = v.full[id] || slices.Contains(avoid, id)
		}
		other.planner = other.Planner(func(node *api.Node) bool { return other.acceptsBlocks(node.Id) })
		plan, rebuilds, err = other.planOn(stripe, n, false)
		if err == nil {
			return plan, rebuilds, nil
		}
	}
	return v.planOn(stripe, n, true)
}

// planOn plans a stripe's next job on this view's nodes: a rebuild, else a move home, else a
// move off a draining node.
func (v *clusterView) planOn(stripe *api.Stripe, n stripeNeeds, mayRebuildAtHome bool) (plan repair.Plan, rebuilds bool, err error) {
	s := repair.Stripe{Layout: v.Layouts[stripe.Code].Layout, Position: stripe.Position, Nodes: stripeinfo.Holders(stripe), Missing: n.missing}
	err = errCannotMove
	if n.due != 0 {
		if plan, ok := v.rebuildAtHome(stripe, s, n.due); ok && mayRebuildAtHome {
			return plan, true, nil
		}
		plan, err = v.planner.Rebuild(s, n.due, v.Settings.RepairMethod)
		if err == nil {
			return plan, true, nil
		}
	}
	// Moving a block home may also make room for a rebuild.
	if plan, ok := v.planner.Migrate(s); ok {
		return plan, false, nil
	}
	var leaving codec.Set
	for i, node := range s.Nodes {
		if v.draining(node) && !n.missing.Has(i) {
			leaving = leaving.With(i)
		}
	}
	if leaving == 0 {
		return repair.Plan{}, false, err
	}
	plan, err = v.planner.Evacuate(s, leaving)
	return plan, false, err
}

// rebuildAtHome plans to rebuild a lone bad or unwritten block straight on its home. The blocks
// of a lost node or disk are spread instead, since one node's link would set the pace for all
// of them.
func (v *clusterView) rebuildAtHome(stripe *api.Stripe, s repair.Stripe, due codec.Set) (repair.Plan, bool) {
	index := due.Indexes()[0]
	block := stripe.Blocks[index]
	home := s.Layout.Home(s.Position)[index]
	// A full node can still replace its own block, out of its reserve.
	replaces := block.Node == home && state.InService(v.Nodes[home])
	homeHasRoom := replaces || v.acceptsBlocks(home)
	badOrUnwritten := block.Bad || block.Node == ""
	if due.Len() > 1 || !badOrUnwritten || !homeHasRoom {
		return repair.Plan{}, false
	}
	after := slices.Clone(s.Nodes)
	after[index] = home
	if !v.planner.Safe(s.Layout, s.Nodes, after) {
		return repair.Plan{}, false
	}
	step, err := v.planner.RebuildOn(s.Layout.Code(), s.Nodes, s.Missing, index, home)
	return repair.Plan{Steps: []repair.Step{step}, Moves: []repair.Move{{Index: index, Node: home}}}, err == nil
}
