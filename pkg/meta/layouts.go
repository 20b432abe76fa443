package meta

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/blockformat"
	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/internal/base/level"
	"github.com/d3store/d3store/internal/base/stripeinfo"
	"github.com/d3store/d3store/internal/base/units"
	"github.com/d3store/d3store/pkg/codec"
	"github.com/d3store/d3store/pkg/meta/internal/record"
	"github.com/d3store/d3store/pkg/meta/internal/state"
	"github.com/d3store/d3store/pkg/placement"
)

const (
	defaultBlockBytes = 16 << 20
	minBlockBytes     = 1 << 10
)

// layoutChange is a Reshape command that is being built from one view of the state.
type layoutChange struct {
	*state.Tx
	command *record.Reshape
	layouts map[string]*state.Layout // the changed ones
	// mayLoseRackSafety leaves it to the caller whether a layout may stop surviving a rack.
	mayLoseRackSafety bool
}

func newLayoutChange(tx *state.Tx) *layoutChange {
	c := &layoutChange{Tx: tx, command: &record.Reshape{ShapeVersion: tx.Version}, layouts: map[string]*state.Layout{}}
	c.command.DropCodes = slices.Sorted(maps.Keys(tx.Layouts)) // The state keeps those that are in use.
	return c
}

// set adds a layout to the command.
func (c *layoutChange) set(layout *placement.Layout, blockBytes int64) error {
	encoded, err := layout.MarshalBinary()
	if err != nil {
		return err
	}
	stored := &record.Layout{Code: layout.Code().String(), BlockBytes: blockBytes, Placement: encoded}
	if c.Level >= level.Checked {
		stored.EarlierPlacements = placementsBefore(c.Layouts[stored.Code], encoded)
	}
	c.layouts[stored.Code] = &state.Layout{Layout: layout, Record: stored}
	c.command.Layouts = append(c.command.Layouts, stored)
	return nil
}

// refit fits every layout that is in use, and not set already, to the nodes that
// nodesFor gives it. It never gives up a rack's worth of safety unasked.
func (c *layoutChange) refit(nodesFor func(*state.Layout) []placement.Node) error {
	for _, code := range slices.Sorted(maps.Keys(c.Layouts)) {
		old := c.Layouts[code]
		current := old == c.Current && c.command.CurrentCode == ""
		if c.layouts[code] != nil || !current && c.Cluster().LayoutUses[code].GetLiveStripes() == 0 {
			continue
		}
		layout, err := c.fit(old, nodesFor(old))
		if err != nil {
			return err
		}
		if layout != old.Layout {
			if err := c.set(layout, old.Record.BlockBytes); err != nil {
				return err
			}
		}
	}
	return nil
}

// fit returns a layout for other nodes: an earlier form of it if one has those nodes, or else
// the nearest to it. It refuses if the result would no longer survive the loss of a rack.
func (c *layoutChange) fit(old *state.Layout, nodes []placement.Node) (layout *placement.Layout, err error) {
	layout = earlierLayoutFor(old, old.Method(), nodes)
	if layout == nil {
		layout, err = old.Change(nodes)
	}
	switch {
	case err != nil:
		return nil, fault.Refused("the nodes that would remain cannot hold the stripes of %s: %v", old.Code(), err)
	case old.SurvivesRack() && !layout.SurvivesRack() && !c.mayLoseRackSafety:
		return nil, fault.Refused("on the nodes that would remain, %s cannot keep the rack rule, "+
			"so losing one rack would lose data; add a node first", old.Code())
	}
	return layout, nil
}

// movement counts the blocks that are not where the layouts will want them, and
// refuses a change that would overfill a node.
func (c *layoutChange) movement(t *term) (*api.Movement, error) {
	m := &api.Movement{LeavingBytes: map[string]int64{}, ArrivingBytes: map[string]int64{}}
	for stripe := range c.Stripes(0) {
		layout := c.layouts[stripe.Code]
		if layout == nil || !c.MustKeep(stripe) {
			continue
		}
		bytes := stripeinfo.BlockBytes(stripe)
		for i, home := range layout.Home(stripe.Position) {
			if node := stripe.Blocks[i].Node; node != home {
				m.Blocks++
				m.Bytes += bytes
				m.LeavingBytes[node] += bytes
				m.ArrivingBytes[home] += bytes
			}
		}
	}
	delete(m.LeavingBytes, "")
	for _, id := range slices.Sorted(maps.Keys(m.ArrivingBytes)) {
		growth := m.ArrivingBytes[id] - m.LeavingBytes[id]
		if free, known := t.freeBytes(id); known && growth > free {
			return nil, fault.Refused("node %q would have to take %s more, but has only %s free; add nodes or delete objects first",
				id, units.FormatSize(growth), units.FormatSize(free))
		}
	}
	return m, nil
}

func placementNode(node *api.Node) placement.Node {
	return placement.Node{ID: node.Id, Rack: node.Rack, Capacity: node.CapacityBytes}
}

func (s adminService) ApplyLayout(ctx context.Context, request *api.ApplyLayoutRequest) (*api.ApplyLayoutResponse, error) {
	response := &api.ApplyLayoutResponse{}
	return response, s.reconfigure(ctx, request.DryRun, func(t *term, c *layoutChange) error {
		var nodes []placement.Node
		for _, node := range c.Nodes {
			if node.Mode == api.NodeMode_NODE_MODE_UNSPECIFIED {
				nodes = append(nodes, placementNode(node))
			}
		}
		if len(nodes) == 0 {
			return fault.Refused("no datanode has registered; start them first, with --meta pointing here")
		}
		code, why, err := chooseCode(c.ClusterConfig, request.Code, nodes)
		if err != nil {
			return fault.Invalid("%v", err)
		}
		if err := c.setCurrent(code, request, nodes); err != nil {
			return err
		}
		if err := c.refit(func(*state.Layout) []placement.Node { return nodes }); err != nil {
			return err
		}
		response.Layout = describeLayout(c.Tx, c.layouts[code.String()])
		response.Why = why
		response.Moved = c.Cluster().Moved
		response.Layout.Current = true
		response.Movement, err = c.movement(t)
		return err
	})
}

// chooseCode returns the code that was asked for, else the current one, else one that suits the
// nodes.
func chooseCode(clusterConfig *state.ClusterConfig, asked string, nodes []placement.Node) (code codec.Code, why string, err error) {
	switch {
	case asked != "":
		code, err = codec.Parse(asked)
		return code, "", err
	case clusterConfig.Current != nil:
		return clusterConfig.Current.Code(), "", nil
	}
	return placement.ChooseCode(nodes)
}

// setCurrent sets the layout of new writes.
func (c *layoutChange) setCurrent(code codec.Code, request *api.ApplyLayoutRequest, nodes []placement.Node) (err error) {
	old := c.Layouts[code.String()]
	blockBytes := int64(defaultBlockBytes)
	method := placement.D3
	if like := cmp.Or(old, c.Current); like != nil {
		blockBytes = like.Record.BlockBytes
		method = like.Method()
	}
	blockBytes = cmp.Or(request.BlockBytes, blockBytes)
	if blockBytes < minBlockBytes || blockBytes > blockformat.MaxBlockBytes {
		return fault.Invalid("the block size must lie between %s and %s", units.FormatSize(minBlockBytes), units.FormatSize(blockformat.MaxBlockBytes))
	}
	if request.Placement != "" {
		method, err = placement.ParseMethod(request.Placement)
		if err != nil {
			return fault.Invalid("%v", err)
		}
	}
	var layout *placement.Layout
	// With nothing stored there is nothing to move, and a fresh layout is better.
	if old != nil && c.Cluster().LayoutUses[code.String()].GetStripes() > 0 {
		if old.Method() == method {
			layout, err = c.fit(old, nodes)
		} else {
			layout = earlierLayoutFor(old, method, nodes)
		}
	}
	if layout == nil && err == nil {
		layout, err = placement.New(code, nodes, method)
		if err != nil {
			err = fault.Refused("%v", err)
		}
	}
	if err != nil {
		return err
	}
	c.command.CurrentCode = code.String()
	return c.set(layout, blockBytes)
}

// reconfigure commits the change that build makes from the latest state. It builds again if a
// node joins or another change is committed meanwhile.
func (s *Server) reconfigure(ctx context.Context, dryRun bool, build func(*term, *layoutChange) error) error {
	const attempts = 3
	t, err := s.leading()
	if err != nil {
		return err
	}
	for range attempts {
		var c *layoutChange
		if err := s.read(ctx, func(tx *state.Tx) error {
			c = newLayoutChange(tx)
			return build(t, c)
		}); err != nil || dryRun {
			return err
		}
		err = s.propose(ctx, &record.Command{Change: &record.Command_Reshape{Reshape: c.command}}, nil)
		if fault.Reason(err) != api.Reason_REASON_CONFLICT {
			break
		}
	}
	return err
}

func (s adminService) ListLayouts(ctx context.Context, _ *api.ListLayoutsRequest) (*api.ListLayoutsResponse, error) {
	response := &api.ListLayoutsResponse{}
	return response, s.read(ctx, func(tx *state.Tx) error {
		for _, code := range slices.Sorted(maps.Keys(tx.Layouts)) {
			if layout := describeLayout(tx, tx.Layouts[code]); layout.Current || layout.Stripes > 0 {
				response.Layouts = append(response.Layouts, layout)
			}
		}
		return nil
	})
}

func describeLayout(tx *state.Tx, layout *state.Layout) *api.Layout {
	described := &api.Layout{
		Code: layout.Record.Code, Placement: string(layout.Method()), BlockBytes: layout.Record.BlockBytes,
		Current: layout == tx.Current, Slots: int64(layout.Slots()), Stripes: tx.Cluster().LayoutUses[layout.Record.Code].GetLiveStripes(),
		SurvivesRack: layout.SurvivesRack(), Survives: layout.Survives(), Description: layout.Describe(),
	}
	for _, node := range layout.Nodes() {
		described.Nodes = append(described.Nodes, &api.Node{Id: node.ID, Rack: node.Rack, CapacityBytes: node.Capacity})
	}
	return described
}
