package meta

import (
	"cmp"
	"context"
	"slices"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/extents"
	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/internal/base/stripeinfo"
	"github.com/d3store/d3store/internal/base/validate"
	"github.com/d3store/d3store/pkg/meta/internal/heal"
	"github.com/d3store/d3store/pkg/meta/internal/record"
	"github.com/d3store/d3store/pkg/meta/internal/state"
)

func (s objectsService) Reserve(ctx context.Context, request *api.ReserveRequest) (*api.ReserveResponse, error) {
	t, err := s.leading()
	if err != nil {
		return nil, err
	}
	avoid := request.Avoid
	request.Avoid = nil // The state has no use for it.
	response := &api.ReserveResponse{}
	if err := s.propose(ctx, &record.Command{Change: &record.Command_Reserve{Reserve: request}}, response); err != nil {
		return nil, err
	}
	return response, t.assignNodes(ctx, response, avoid, request.Lease == 0)
}

// assignNodes adds the nodes of its blocks to a reserved stripe, which the state does not
// decide, and starts the time of its lease.
func (t *term) assignNodes(ctx context.Context, response *api.ReserveResponse, avoid []string, newLease bool) error {
	clusterConfig := t.db.ClusterConfig()
	stripe := response.Stripe
	t.leases.renew(response.Lease, clusterConfig.Settings.LeaseTime)
	nodes, err := t.chooseNodes(clusterConfig, stripe, avoid)
	if err != nil {
		if newLease {
			// The writer never learns of this lease. If this fails, it expires.
			_ = t.Propose(ctx, &record.Command{Change: &record.Command_Abort{Abort: &api.AbortRequest{Lease: response.Lease}}}, nil)
		}
		return err
	}
	for _, node := range nodes {
		stripe.Blocks = append(stripe.Blocks, &api.Block{Node: node})
	}
	response.Nodes = clusterConfig.NodesOf(stripe)
	response.LeaseNanos = int64(clusterConfig.Settings.LeaseTime)
	return nil
}

// chooseNodes returns a node for each block of a new stripe, or an error if too few can take
// one. It falls back on the nodes to avoid, which may well be back, before it leaves a block
// unplaced. It uses a slow node only if the write would otherwise be refused.
func (t *term) chooseNodes(clusterConfig *state.ClusterConfig, stripe *api.Stripe, avoid []string) ([]string, error) {
	layout := clusterConfig.Layouts[stripe.Code]
	if layout == nil {
		return nil, fault.Errorf(api.Reason_REASON_LEASE_CLOSED, "the write was given up; try again")
	}
	nodes := t.plannerFor(clusterConfig, avoid).Place(layout.Layout, stripe.Position, nil)
	if stripeinfo.Unplaced(nodes) == 0 {
		return nodes, nil
	}
	if len(avoid) > 0 {
		nodes = t.plannerFor(clusterConfig, nil).Place(layout.Layout, stripe.Position, nodes)
	}
	if stripeinfo.Durable(layout.Code(), stripeinfo.Unplaced(nodes)) {
		return nodes, nil
	}
	return placeOnAny(clusterConfig, t.Conditions(), layout, stripe.Position, nodes, nil)
}

// placeOnAny places the blocks that have no node yet on any nodes that have room, except some.
// It returns an error if the stripe would not survive a loss.
func placeOnAny(clusterConfig *state.ClusterConfig, conditions *heal.Conditions, layout *state.Layout, position uint64, fixed, except []string) ([]string, error) {
	place := func(accepts func(node string) bool) []string {
		planner := clusterConfig.Planner(func(node *api.Node) bool { return accepts(node.Id) && !slices.Contains(except, node.Id) })
		return planner.Place(layout.Layout, position, fixed)
	}
	code := layout.Code()
	nodes := place(conditions.HasRoom)
	if stripeinfo.Durable(code, stripeinfo.Unplaced(nodes)) {
		return nodes, nil
	}
	placed := code.Blocks() - stripeinfo.Unplaced(nodes).Len()
	ifRoom := place(func(node string) bool { return conditions.Nodes[node] != heal.NoWritableDisk })
	if stripeinfo.Durable(code, stripeinfo.Unplaced(ifRoom)) {
		return nil, fault.Errorf(api.Reason_REASON_FULL,
			"the cluster is full: only %d of the %d blocks of a stripe have a node with room; delete objects or add nodes", placed, code.Blocks())
	}
	return nil, fault.Errorf(api.Reason_REASON_TOO_FEW_NODES,
		"%s needs at least %d nodes to accept a write, but only %d can take a block; run `d3ctl status` to see which are down",
		code, code.DataBlocks()+1, placed)
}

// checkWritable returns the error that a put would get if some more nodes were out. Under an
// LRC that depends on which blocks go without a node, so it tries a few slots.
func checkWritable(clusterConfig *state.ClusterConfig, conditions *heal.Conditions, without []string) error {
	const slotsTried = 8
	layout := clusterConfig.Current
	if layout == nil {
		return fault.Errorf(api.Reason_REASON_NO_LAYOUT, "there is no layout")
	}
	for i := range slotsTried {
		if _, err := placeOnAny(clusterConfig, conditions, layout, uint64(i*layout.Slots()/slotsTried), nil, without); err != nil {
			return err
		}
	}
	return nil
}

func (s objectsService) Substitute(_ context.Context, request *api.SubstituteRequest) (*api.SubstituteResponse, error) {
	t, err := s.leading()
	if err != nil {
		return nil, err
	}
	clusterConfig := s.db.ClusterConfig()
	stripe := request.Stripe
	layout := clusterConfig.Layouts[stripe.GetCode()]
	if layout == nil || len(stripe.Blocks) != layout.Code().Blocks() {
		return nil, fault.Invalid("the stripe does not fit any layout")
	}
	placed := t.plannerFor(clusterConfig, request.Avoid).Place(layout.Layout, stripe.Position, stripeinfo.Holders(stripe))
	for i, node := range placed {
		stripe.Blocks[i].Node = node
	}
	return &api.SubstituteResponse{Placed: placed, Nodes: clusterConfig.NodesOf(stripe)}, nil
}

func (s objectsService) Renew(ctx context.Context, request *api.RenewRequest) (*api.RenewResponse, error) {
	t, err := s.leading()
	if err != nil {
		return nil, err
	}
	response := &api.RenewResponse{}
	// A writer stops renewing for good if it is told that its lease is closed, which
	// is what a deposed leader would make of one that it has never seen.
	return response, s.read(ctx, func(tx *state.Tx) error {
		response.LeaseNanos = int64(tx.Settings.LeaseTime)
		t.leases.renew(request.Lease, tx.Settings.LeaseTime)
		return tx.CheckLease(request.Lease)
	})
}

func (s objectsService) Commit(ctx context.Context, request *api.CommitRequest) (*api.CommitResponse, error) {
	t, err := s.leading()
	if len(request.Stripes) > stripeinfo.MaxStripesPerWrite || len(request.Puts) > maxBatch || len(request.Compacted) > extents.MaxCompacted {
		err = fault.Invalid("one commit may have %d stripes, %d objects and %d compacted extents", stripeinfo.MaxStripesPerWrite, maxBatch, extents.MaxCompacted)
	}
	for _, put := range request.Puts {
		err = cmp.Or(err, validate.Put(put))
	}
	if err != nil {
		return nil, err
	}
	avoid := request.Next.GetAvoid()
	if request.Next != nil {
		request.Next = &api.ReserveRequest{Length: request.Next.Length}
	}
	response := &api.CommitResponse{}
	if err := s.propose(ctx, &record.Command{Change: &record.Command_Commit{Commit: request}}, response); err != nil {
		return nil, err
	}
	if response.Next != nil && t.assignNodes(ctx, response.Next, avoid, true) != nil {
		response.Next = nil
	}
	return response, nil
}

func (s objectsService) Abort(ctx context.Context, request *api.AbortRequest) (*api.AbortResponse, error) {
	if len(request.Stripes) > stripeinfo.MaxStripesPerWrite {
		return nil, fault.Invalid("one write may have %d stripes", stripeinfo.MaxStripesPerWrite)
	}
	return &api.AbortResponse{}, s.propose(ctx, &record.Command{Change: &record.Command_Abort{Abort: request}}, nil)
}
