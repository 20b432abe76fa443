package meta

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/blockformat"
	"github.com/d3store/d3store/internal/base/fault"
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

// redesign is a change of layouts in the making.
type redesign struct {
	*state.Tx
	reshape *record.Reshape
	layouts map[string]*state.Layout // the changed ones
}

func newRedesign(tx *state.Tx) *redesign {
	r := &redesign{Tx: tx, reshape: &record.Reshape{ShapeVersion: tx.Version}, layouts: map[string]*state.Layout{}}
	r.reshape.DropCodes = slices.Sorted(maps.Keys(tx.Layouts)) // The state keeps those that are in use.
	return r
}

func (r *redesign) set(layout *placement.Layout, blockBytes int64) error {
	encoded, err := layout.MarshalBinary()
	if err != nil {
		return err
	}
	stored := &record.Layout{Code: layout.Code().String(), BlockBytes: blockBytes, Placement: encoded}
	r.layouts[stored.Code] = &state.Layout{Layout: layout, Record: stored}
	r.reshape.Layouts = append(r.reshape.Layouts, stored)
	return nil
}

// change fits every layout that is in use, and not set already, to the nodes that
// nodesFor gives it. It never gives up a rack's worth of safety unasked.
func (r *redesign) change(nodesFor func(*state.Layout) []placement.Node) error {
	for _, code := range slices.Sorted(maps.Keys(r.Layouts)) {
		old := r.Layouts[code]
		current := old == r.Current && r.reshape.CurrentCode == ""
		if r.layouts[code] != nil || !current && r.Cluster().LayoutUses[code].GetLiveStripes() == 0 {
			continue
		}
		layout, err := keepSafe(old.Layout, nodesFor(old))
		if err != nil {
			return err
		}
		if layout != old.Layout {
			if err := r.set(layout, old.Record.BlockBytes); err != nil {
				return err
			}
		}
	}
	return nil
}

func keepSafe(old *placement.Layout, nodes []placement.Node) (*placement.Layout, error) {
	layout, err := old.Change(nodes)
	switch {
	case err != nil:
		return nil, fault.Refused("the nodes that would remain cannot hold the stripes of %s: %v", old.Code(), err)
	case old.SurvivesRack() && !layout.SurvivesRack():
		return nil, fault.Refused("on the nodes that would remain, %s cannot keep the rack rule, "+
			"so losing one rack would lose data; add a node first", old.Code())
	}
	return layout, nil
}

// movement counts the blocks that are not where the layouts will want them, and
// refuses a change that would overfill a node.
func (r *redesign) movement(t *term) (*api.Movement, error) {
	m := &api.Movement{LeavingBytes: map[string]int64{}, ArrivingBytes: map[string]int64{}}
	for stripe := range r.Stripes(0) {
		layout := r.layouts[stripe.Code]
		if layout == nil || !r.Wanted(stripe) {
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
	return response, s.reshape(ctx, request.DryRun, func(t *term, r *redesign) error {
		var nodes []placement.Node
		for _, node := range r.Nodes {
			if node.Mode == api.NodeMode_NODE_MODE_UNSPECIFIED {
				nodes = append(nodes, placementNode(node))
			}
		}
		if len(nodes) == 0 {
			return fault.Refused("no datanode has registered; start them first, with --meta pointing here")
		}
		code, why, err := chooseCode(r.Shape, request.Code, nodes)
		if err != nil {
			return fault.Invalid("%v", err)
		}
		if err := r.apply(code, request, nodes); err != nil {
			return err
		}
		if err := r.change(func(*state.Layout) []placement.Node { return nodes }); err != nil {
			return err
		}
		response.Layout = describeLayout(r.Tx, r.layouts[code.String()])
		response.Why = why
		response.Moved = r.Cluster().Moved
		response.Layout.Current = true
		response.Movement, err = r.movement(t)
		return err
	})
}

func chooseCode(shape *state.Shape, asked string, nodes []placement.Node) (code codec.Code, why string, err error) {
	switch {
	case asked != "":
		code, err = codec.Parse(asked)
		return code, "", err
	case shape.Current != nil:
		return shape.Current.Code(), "", nil
	}
	return placement.ChooseCode(nodes)
}

// apply sets the layout of new writes.
func (r *redesign) apply(code codec.Code, request *api.ApplyLayoutRequest, nodes []placement.Node) (err error) {
	old := r.Layouts[code.String()]
	blockBytes := int64(defaultBlockBytes)
	method := placement.D3
	if like := cmp.Or(old, r.Current); like != nil {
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
	if old != nil && old.Method() == method && r.Cluster().LayoutUses[code.String()].GetStripes() > 0 {
		layout, err = keepSafe(old.Layout, nodes)
	} else if layout, err = placement.New(code, nodes, method); err != nil {
		err = fault.Refused("%v", err)
	}
	if err != nil {
		return err
	}
	r.reshape.CurrentCode = code.String()
	return r.set(layout, blockBytes)
}

// reshape commits what design makes of the latest state. It designs again if a
// node joins or another change lands meanwhile.
func (s *Server) reshape(ctx context.Context, dryRun bool, design func(*term, *redesign) error) error {
	const attempts = 3
	t, err := s.leading()
	if err != nil {
		return err
	}
	for range attempts {
		var r *redesign
		if err := s.read(ctx, func(tx *state.Tx) error {
			r = newRedesign(tx)
			return design(t, r)
		}); err != nil || dryRun {
			return err
		}
		err = s.propose(ctx, &record.Command{Change: &record.Command_Reshape{Reshape: r.reshape}}, nil)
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
