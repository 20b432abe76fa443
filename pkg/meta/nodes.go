package meta

import (
	"context"
	"slices"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/internal/base/stripeinfo"
	"github.com/d3store/d3store/pkg/meta/internal/state"
	"github.com/d3store/d3store/pkg/placement"
)

func (s adminService) FailNodes(ctx context.Context, request *api.FailNodesRequest) (*api.FailNodesResponse, error) {
	t, err := s.leading()
	if err != nil {
		return nil, err
	}
	report, err := t.report(ctx)
	if err != nil {
		return nil, err
	}
	response := &api.FailNodesResponse{}
	return response, s.reshape(ctx, false, func(_ *term, r *redesign) error {
		for _, id := range request.Ids {
			if _, err := r.Node(id); err != nil {
				return err
			}
		}
		r.reshape.Fail = request.Ids
		response.Rebuilt = r.Cluster().Rebuilt
		// While every stripe is whole, no stripe need be read to fail a few nodes.
		whole := !report.Surveying && report.Stripes.Degraded == 0
		if request.Force || whole && toleratesLoss(r.Shape, len(request.Ids)) {
			return nil
		}
		return checkFail(r.Tx, request.Ids)
	})
}

func toleratesLoss(shape *state.Shape, nodes int) bool {
	for _, layout := range shape.Layouts {
		if nodes > layout.Code().Tolerance() {
			return false
		}
	}
	return true
}

// checkFail also refuses to write off a node that is down and whose return is the
// only hope for a stripe.
func checkFail(tx *state.Tx, ids []string) error {
	for _, id := range ids {
		for stripe := range tx.StripesOn(id, 0) {
			missing := tx.Missing(stripe)
			for i, block := range stripe.Blocks {
				if slices.Contains(ids, block.Node) {
					missing = missing.With(i)
				}
			}
			if stripe.State == api.StripeState_STRIPE_STATE_LIVE && !tx.Layouts[stripe.Code].Code().Recoverable(missing) {
				return fault.Refused("data would be unreadable: without %q, a stripe of %s is missing %d blocks; "+
					"bring nodes back or let repair finish first, or accept that with --force", id, stripe.Code, missing.Len())
			}
		}
	}
	return nil
}

func (s adminService) RestoreNode(ctx context.Context, request *api.RestoreNodeRequest) (*api.RestoreNodeResponse, error) {
	response := &api.RestoreNodeResponse{}
	return response, s.reshape(ctx, false, func(_ *term, r *redesign) error {
		node, err := r.Node(request.Id)
		if err != nil {
			return err
		}
		if node.Down {
			return fault.Refused("node %q is down; start it, or a blank replacement under its id, first", node.Id)
		}
		r.reshape.Restore = node.Id
		response.Moved = r.Cluster().Moved
		return r.change(func(layout *state.Layout) []placement.Node {
			if layout.Has(node.Id) {
				return layout.Nodes()
			}
			return append(layout.Nodes(), placementNode(node))
		})
	})
}

func (s adminService) DrainNode(ctx context.Context, request *api.DrainNodeRequest) (*api.DrainNodeResponse, error) {
	response := &api.DrainNodeResponse{}
	return response, s.reshape(ctx, request.DryRun, func(t *term, r *redesign) error {
		node, err := r.Node(request.Id)
		if err != nil {
			return err
		}
		if node.Down || node.Mode == api.NodeMode_NODE_MODE_FAILED {
			return fault.Refused("node %q is %s, so nothing can be copied from it; `d3ctl fail-node` rebuilds its blocks", node.Id, stateOf(node))
		}
		if err := r.changeWithout(node.Id); err != nil {
			return err
		}
		if err := r.checkRestCanHold(node.Id); err != nil {
			return err
		}
		r.reshape.Drain = node.Id
		response.Moved = r.Cluster().Moved
		response.Movement, err = r.movement(t)
		return err
	})
}

func (r *redesign) changeWithout(id string) error {
	return r.change(func(layout *state.Layout) []placement.Node {
		return slices.DeleteFunc(layout.Nodes(), func(n placement.Node) bool { return n.ID == id })
	})
}

// checkRestCanHold refuses a drain that counts on nodes which are out of service.
func (r *redesign) checkRestCanHold(id string) error {
	planner := r.Planner(func(node *api.Node) bool { return node.Id != id })
	for code, layout := range r.layouts {
		if stripeinfo.Unplaced(planner.Place(layout.Layout, 0, nil)) != 0 {
			return fault.Refused("without %q, too few nodes are in service to hold a stripe of %s within the rack rule; "+
				"bring back the nodes that are down or failed, or add one", id, code)
		}
	}
	return nil
}

func (s adminService) RemoveNode(ctx context.Context, request *api.RemoveNodeRequest) (*api.RemoveNodeResponse, error) {
	if request.Id == "" {
		return nil, fault.Invalid("name the node to remove")
	}
	return &api.RemoveNodeResponse{}, s.reshape(ctx, false, func(_ *term, r *redesign) error {
		// The state checks that the node exists and is empty. Only it can tell a
		// retry of a removal that worked from a mistyped id.
		r.reshape.Remove = request.Id
		if r.CheckRemove(request.Id) != nil {
			r.reshape.ShapeVersion-- // It must not succeed with the layouts unchanged.
			return nil
		}
		return r.changeWithout(request.Id)
	})
}
