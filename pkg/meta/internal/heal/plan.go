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

// errParked means that a stripe is whole and cannot get nearer its slot for now.
var errParked = errors.New("no block can move")

// plan decides a stripe's next job: a rebuild if one is due and possible, or else
// a move. It keeps off the targets in avoid if it can.
func (o *outlook) plan(stripe *api.Stripe, n need, avoid []string) (plan repair.Plan, rebuilds bool, err error) {
	if len(avoid) > 0 {
		other := *o
		other.full = map[string]bool{}
		for id := range o.Nodes {
			other.full[id] = o.full[id] || slices.Contains(avoid, id)
		}
		other.planner = other.Planner(func(node *api.Node) bool { return other.takes(node.Id) })
		plan, rebuilds, err = other.planOn(stripe, n, false)
		if err == nil {
			return plan, rebuilds, nil
		}
	}
	return o.planOn(stripe, n, true)
}

func (o *outlook) planOn(stripe *api.Stripe, n need, atHome bool) (plan repair.Plan, rebuilds bool, err error) {
	s := repair.Stripe{Layout: o.Layouts[stripe.Code].Layout, Position: stripe.Position, Nodes: stripeinfo.Holders(stripe), Missing: n.missing}
	err = errParked
	if n.due != 0 {
		if plan, ok := o.rebuildAtHome(stripe, s, n.due); ok && atHome {
			return plan, true, nil
		}
		plan, err = o.planner.Rebuild(s, n.due, o.Settings.RepairMethod)
		if err == nil {
			return plan, true, nil
		}
	}
	// Moving a block home may also make room for a rebuild.
	if plan, ok := o.planner.Migrate(s); ok {
		return plan, false, nil
	}
	var leaving codec.Set
	for i, node := range s.Nodes {
		if o.draining(node) && !n.missing.Has(i) {
			leaving = leaving.With(i)
		}
	}
	if leaving == 0 {
		return repair.Plan{}, false, err
	}
	plan, err = o.planner.Evacuate(s, leaving)
	return plan, false, err
}

// rebuildAtHome takes a lone rotten or unwritten block straight to where it
// belongs. The blocks of a lost node or disk are spread instead, since one
// node's link would set the pace for all of them.
func (o *outlook) rebuildAtHome(stripe *api.Stripe, s repair.Stripe, due codec.Set) (repair.Plan, bool) {
	index := due.Indexes()[0]
	block := stripe.Blocks[index]
	home := s.Layout.Home(s.Position)[index]
	// A full node can still replace its own block, out of its reserve.
	replaces := block.Node == home && state.InService(o.Nodes[home])
	if due.Len() > 1 || !block.Bad && block.Node != "" || !replaces && !o.takes(home) {
		return repair.Plan{}, false
	}
	after := slices.Clone(s.Nodes)
	after[index] = home
	if !o.planner.Safe(s.Layout, s.Nodes, after) {
		return repair.Plan{}, false
	}
	step, err := o.planner.RebuildOn(s.Layout.Code(), s.Nodes, s.Missing, index, home)
	return repair.Plan{Steps: []repair.Step{step}, Moves: []repair.Move{{Index: index, Node: home}}}, err == nil
}
