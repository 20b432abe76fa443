package meta

import (
	"cmp"
	"context"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/extents"
	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/internal/base/stripeinfo"
	"github.com/d3store/d3store/internal/base/validate"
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
	return response, t.equip(ctx, response, avoid, request.Lease == 0)
}

// equip adds to a reservation what the state does not decide: where its blocks go.
func (t *term) equip(ctx context.Context, response *api.ReserveResponse, avoid []string, newLease bool) error {
	shape := t.db.Shape()
	stripe := response.Stripe
	t.leases.renew(response.Lease, shape.Settings.LeaseTime)
	nodes, err := t.place(shape, stripe, avoid)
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
	response.Nodes = shape.NodesOf(stripe)
	response.LeaseNanos = int64(shape.Settings.LeaseTime)
	return nil
}

// place falls back on the nodes to avoid, which may well be back, before it
// leaves a block unplaced.
func (t *term) place(shape *state.Shape, stripe *api.Stripe, avoid []string) ([]string, error) {
	layout := shape.Layouts[stripe.Code]
	if layout == nil {
		return nil, fault.Errorf(api.Reason_REASON_LEASE_CLOSED, "the write was given up; try again")
	}
	nodes := t.plannerFor(shape, avoid).Place(layout.Layout, stripe.Position, nil)
	if stripeinfo.Unplaced(nodes) != 0 && len(avoid) > 0 {
		nodes = t.plannerFor(shape, nil).Place(layout.Layout, stripe.Position, nodes)
	}
	code := layout.Code()
	if stripeinfo.Durable(code, stripeinfo.Unplaced(nodes)) {
		return nodes, nil
	}
	placed := code.Blocks() - stripeinfo.Unplaced(nodes).Len()
	ifRoom := shape.Planner(func(*api.Node) bool { return true }).Place(layout.Layout, stripe.Position, nil)
	if stripeinfo.Durable(code, stripeinfo.Unplaced(ifRoom)) {
		return nil, fault.Errorf(api.Reason_REASON_FULL,
			"the cluster is full: only %d of the %d blocks of a stripe have a node with room; delete objects or add nodes", placed, code.Blocks())
	}
	return nil, fault.Errorf(api.Reason_REASON_TOO_FEW_NODES,
		"%s needs at least %d nodes to accept a write, but only %d can take a block; run `d3ctl status` to see which are down",
		code, code.DataBlocks()+1, placed)
}

func (s objectsService) Substitute(_ context.Context, request *api.SubstituteRequest) (*api.SubstituteResponse, error) {
	t, err := s.leading()
	if err != nil {
		return nil, err
	}
	shape := s.db.Shape()
	stripe := request.Stripe
	layout := shape.Layouts[stripe.GetCode()]
	if layout == nil || len(stripe.Blocks) != layout.Code().Blocks() {
		return nil, fault.Invalid("the stripe does not fit any layout")
	}
	placed := t.plannerFor(shape, request.Avoid).Place(layout.Layout, stripe.Position, stripeinfo.Holders(stripe))
	for i, node := range placed {
		stripe.Blocks[i].Node = node
	}
	return &api.SubstituteResponse{Placed: placed, Nodes: shape.NodesOf(stripe)}, nil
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
	if response.Next != nil && t.equip(ctx, response.Next, avoid, true) != nil {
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
