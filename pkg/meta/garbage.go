package meta

import (
	"context"
	"slices"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/pkg/meta/internal/heal"
	"github.com/d3store/d3store/pkg/meta/internal/record"
	"github.com/d3store/d3store/pkg/meta/internal/state"
)

// This file has the calls by which a datanode learns what it may throw away.

// leadingWithReports is leading, once the leader knows whether it was rolled back.
func (s *Server) leadingWithReports(ctx context.Context) (*term, error) {
	t, err := s.leading()
	if err != nil {
		return nil, err
	}
	return t, t.reports.wait(ctx)
}

func (s fleetService) Judge(ctx context.Context, request *api.JudgeRequest) (*api.JudgeResponse, error) {
	t, err := s.leadingWithReports(ctx)
	if err != nil {
		return nil, err
	}
	disputed := t.agreement.disputed.Load()
	response := &api.JudgeResponse{}
	return response, s.readFor(ctx, request.Caller, len(request.Copies), func(tx *state.Tx) {
		for _, c := range request.Copies {
			verdict := tx.Judge(request.Caller.Node, c)
			if verdict == api.Verdict_VERDICT_DEAD && (disputed || recordedCopyIsHung(tx, t.Conditions(), c)) {
				verdict = api.Verdict_VERDICT_LATER
			}
			response.Verdicts = append(response.Verdicts, verdict)
		}
	})
}

// recordedCopyIsHung reports whether the copy that has replaced a dead one is on a hung disk.
// The dead one may then be the last good copy, as it may when the other's node is down.
func recordedCopyIsHung(tx *state.Tx, conditions *heal.Conditions, dead *api.Copy) bool {
	if len(conditions.Disks) == 0 {
		return false
	}
	stripe := tx.Stripe(dead.Stripe)
	return stripe != nil && conditions.BlocksOn(stripe, api.DiskState_DISK_STATE_HUNG).Has(int(dead.Index))
}

// ListTombstones returns copies that a node may delete. It hands out only those of a state that
// a majority is known to share, so that damage to the leader alone cannot destroy a block.
func (s fleetService) ListTombstones(ctx context.Context, request *api.ListTombstonesRequest) (*api.ListTombstonesResponse, error) {
	if !slices.IsSorted(request.Stripes) {
		return nil, fault.Invalid("the stripes must be in rising order")
	}
	t, err := s.leadingWithReports(ctx)
	if err != nil {
		return nil, err
	}
	var response *api.ListTombstonesResponse
	var index uint64
	if err := s.readFor(ctx, request.Caller, len(request.Stripes), func(tx *state.Tx) {
		response = tx.Tombstones(request.Caller.Node, request.Stripes, request.After)
		response.Copies = slices.DeleteFunc(response.Copies, func(c *api.Copy) bool {
			keep := recordedCopyIsHung(tx, t.Conditions(), c)
			if keep {
				response.LaterStripes = append(response.LaterStripes, c.Stripe)
			}
			return keep
		})
		index = tx.Cluster().AppliedIndex
	}); err != nil {
		return nil, err
	}
	if len(response.Copies) > 0 && !t.isAgreed(ctx, index) {
		for _, c := range response.Copies {
			response.LaterStripes = append(response.LaterStripes, c.Stripe)
		}
		response.Copies = nil
	}
	return response, nil
}

func (s fleetService) ConfirmTombstones(ctx context.Context, request *api.ConfirmTombstonesRequest) (*api.ConfirmTombstonesResponse, error) {
	t, err := s.leading()
	if err != nil {
		return nil, err
	}
	if err := s.readFor(ctx, request.Caller, len(request.Copies), func(*state.Tx) {}); err != nil {
		return nil, err
	}
	command := &record.Command{Change: &record.Command_ConfirmTombstones{ConfirmTombstones: request}}
	return &api.ConfirmTombstonesResponse{}, t.Propose(ctx, command, nil)
}
