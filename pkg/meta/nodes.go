package meta

import (
	"cmp"
	"context"
	"slices"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/internal/base/level"
	"github.com/d3store/d3store/internal/base/stripeinfo"
	"github.com/d3store/d3store/internal/base/validate"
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
	return response, s.reconfigure(ctx, false, func(_ *term, c *layoutChange) error {
		for _, id := range request.Ids {
			if _, err := c.Node(id); err != nil {
				return err
			}
		}
		c.command.Fail = request.Ids
		response.Rebuilt = c.Cluster().Rebuilt
		if request.Force || surelyReadableWithout(c.ClusterConfig, report, request.Ids) {
			return nil
		}
		// That includes a node that is down, if a stripe cannot be read without it.
		if stripe, node := unreadableWithout(c.Tx, t.Conditions(), request.Ids); stripe != nil {
			return fault.Refused("data would be unreadable: without %q, a stripe of %s is missing too many blocks; "+
				"bring nodes back or let repair finish first, or accept that with --force", node, stripe.Code)
		}
		return nil
	})
}

func (s adminService) RestoreNode(ctx context.Context, request *api.RestoreNodeRequest) (*api.RestoreNodeResponse, error) {
	response := &api.RestoreNodeResponse{}
	return response, s.reconfigure(ctx, false, func(_ *term, c *layoutChange) error {
		node, err := c.Node(request.Id)
		if err != nil {
			return err
		}
		if node.Down {
			return fault.Refused("node %q is down; start it, or a blank replacement under its id, first", node.Id)
		}
		c.command.Restore = node.Id
		response.Moved = c.Cluster().Moved
		return c.refit(func(layout *state.Layout) []placement.Node {
			if layout.Has(node.Id) {
				return layout.Nodes()
			}
			return append(layout.Nodes(), placementNode(node))
		})
	})
}

func (s adminService) DrainNode(ctx context.Context, request *api.DrainNodeRequest) (*api.DrainNodeResponse, error) {
	response := &api.DrainNodeResponse{}
	return response, s.reconfigure(ctx, request.DryRun, func(t *term, c *layoutChange) error {
		node, err := c.Node(request.Id)
		if err != nil {
			return err
		}
		if node.Down || node.Mode == api.NodeMode_NODE_MODE_FAILED {
			return fault.Refused("node %q is %s, so nothing can be copied from it; `d3ctl fail-node` rebuilds its blocks", node.Id, stateOf(node))
		}
		if err := c.changeWithout(node.Id); err != nil {
			return err
		}
		if err := c.checkRestCanHold(node.Id); err != nil {
			return err
		}
		c.command.Drain = node.Id
		response.Moved = c.Cluster().Moved
		response.Movement, err = c.movement(t)
		return err
	})
}

func (c *layoutChange) changeWithout(id string) error {
	return c.refit(func(layout *state.Layout) []placement.Node {
		return slices.DeleteFunc(layout.Nodes(), func(n placement.Node) bool { return n.ID == id })
	})
}

// checkRestCanHold refuses a drain that counts on nodes which are out of service.
func (c *layoutChange) checkRestCanHold(id string) error {
	planner := c.Planner(func(node *api.Node) bool { return node.Id != id })
	for code, layout := range c.layouts {
		if stripeinfo.Unplaced(planner.Place(layout.Layout, 0, nil)) != 0 {
			return fault.Refused("without %q, too few nodes are in service to hold a stripe of %s within the rack rule; "+
				"bring back the nodes that are down or failed, or add one", id, code)
		}
	}
	return nil
}

func (s adminService) MoveNode(ctx context.Context, request *api.MoveNodeRequest) (*api.MoveNodeResponse, error) {
	if err := validate.Label("rack", request.Rack); err != nil {
		return nil, err
	}
	response := &api.MoveNodeResponse{}
	return response, s.reconfigure(ctx, request.DryRun, func(t *term, c *layoutChange) error {
		node, err := c.Node(request.Id)
		if err := cmp.Or(level.Require("move-node", level.Checked, c.Level), err); err != nil {
			return err
		}
		c.command.Move = node.Id
		c.command.MoveToRack = request.Rack
		c.mayLoseRackSafety = true
		if err := c.refit(func(layout *state.Layout) []placement.Node { return withRack(layout.Nodes(), node.Id, request.Rack) }); err != nil {
			return err
		}
		for code, layout := range c.layouts {
			if c.Layouts[code].SurvivesRack() && !layout.SurvivesRack() && !request.Force {
				return fault.Refused("with %q in rack %q, stripes of %s would not survive the loss of a rack; "+
					"add a node first, or accept that with --force", node.Id, request.Rack, code)
			}
		}
		response.Movement, err = c.movement(t)
		return err
	})
}

// withRack puts one of the nodes in a rack.
func withRack(nodes []placement.Node, id, rack string) []placement.Node {
	for i := range nodes {
		if nodes[i].ID == id {
			nodes[i].Rack = rack
		}
	}
	return nodes
}

func (s adminService) RemoveNode(ctx context.Context, request *api.RemoveNodeRequest) (*api.RemoveNodeResponse, error) {
	if request.Id == "" {
		return nil, fault.Invalid("name the node to remove")
	}
	return &api.RemoveNodeResponse{}, s.reconfigure(ctx, false, func(_ *term, c *layoutChange) error {
		// The state checks that the node exists and is empty. Only it can tell a
		// retry of a removal that worked from a mistyped id.
		c.command.Remove = request.Id
		if c.CheckRemove(request.Id) != nil {
			c.command.ShapeVersion-- // It must not succeed with the layouts unchanged.
			return nil
		}
		return c.changeWithout(request.Id)
	})
}
