package meta

import (
	"context"
	"slices"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/internal/base/level"
	"github.com/d3store/d3store/pkg/meta/internal/state"
	"github.com/d3store/d3store/pkg/placement"
)

// A layout that is fitted to other nodes and back is not the one that it began as, so calling
// off a change would move blocks that never had to. A layout's record therefore keeps its last
// few placements, and one of those is put back whenever it fits the nodes again.
const maxEarlierPlacements = 4

// earlierLayoutFor returns the latest earlier form of a layout that has a method and just these
// nodes, or nil.
func earlierLayoutFor(old *state.Layout, method placement.Method, nodes []placement.Node) *placement.Layout {
	if old == nil || old.Method() == method && sameNodes(old.Nodes(), nodes) {
		return nil
	}
	for _, encoded := range slices.Backward(old.Record.EarlierPlacements) {
		earlier, err := placement.Unmarshal(encoded)
		if err == nil && earlier.Method() == method && sameNodes(earlier.Nodes(), nodes) {
			return earlier
		}
	}
	return nil
}

func sameNodes(a, b []placement.Node) bool {
	inA := map[placement.Node]bool{}
	for _, node := range a {
		inA[node] = true
	}
	return len(a) == len(b) && !slices.ContainsFunc(b, func(node placement.Node) bool { return !inA[node] })
}

// placementsBefore returns the earlier placements of a layout once it has the next one. Going
// back to an earlier placement forgets it, and those that came after it.
func placementsBefore(old *state.Layout, next []byte) [][]byte {
	if old == nil {
		return nil
	}
	earlier := append(slices.Clone(old.Record.EarlierPlacements), old.Record.Placement)
	if i := slices.IndexFunc(earlier, func(encoded []byte) bool { return slices.Equal(encoded, next) }); i >= 0 {
		return earlier[:i]
	}
	return earlier[max(len(earlier)-maxEarlierPlacements, 0):]
}

func (s adminService) UndoLayout(ctx context.Context, request *api.UndoLayoutRequest) (*api.ApplyLayoutResponse, error) {
	response := &api.ApplyLayoutResponse{}
	return response, s.reconfigure(ctx, request.DryRun, func(t *term, c *layoutChange) error {
		earlier, err := c.latestEarlierLayout()
		if err != nil {
			return err
		}
		if err := c.set(earlier, c.Current.Record.BlockBytes); err != nil {
			return err
		}
		if err := c.refit(func(*state.Layout) []placement.Node { return earlier.Nodes() }); err != nil {
			return err
		}
		response.Layout = describeLayout(c.Tx, c.layouts[earlier.Code().String()])
		response.Layout.Current = true
		response.Moved = c.Cluster().Moved
		response.Movement, err = c.movement(t)
		return err
	})
}

// latestEarlierLayout returns the layout of new writes as it was before its latest change, if
// the cluster still has the nodes for it.
func (c *layoutChange) latestEarlierLayout() (*placement.Layout, error) {
	if err := level.Require("undoing a change of layout", level.Checked, c.Level); err != nil {
		return nil, err
	}
	if c.Current == nil || len(c.Current.Record.EarlierPlacements) == 0 {
		return nil, fault.Refused("the layout of the present code has no earlier form; to go back to another code, run `d3ctl layout apply --code`")
	}
	placements := c.Current.Record.EarlierPlacements
	earlier, err := placement.Unmarshal(placements[len(placements)-1])
	if err != nil {
		return nil, err
	}
	for _, was := range earlier.Nodes() {
		node := c.Nodes[was.ID]
		switch {
		case node == nil:
			return nil, fault.Refused("the earlier layout has node %q, which has been removed; `d3ctl layout apply` lays out over the present nodes", was.ID)
		case node.Rack != was.Rack:
			return nil, fault.Refused("the earlier layout has node %q in rack %q; `d3ctl move-node` puts it back", was.ID, was.Rack)
		case node.Mode == api.NodeMode_NODE_MODE_DRAINING:
			return nil, fault.Refused("the earlier layout has node %q, which is draining; `d3ctl restore-node` calls that off", was.ID)
		}
	}
	return earlier, nil
}
