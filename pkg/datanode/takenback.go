package datanode

import (
	"context"
	"maps"
	"slices"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/pause"
	"github.com/d3store/d3store/pkg/datanode/internal/store"
)

// runTakenBackChecks tells the leader of copies that it has marked bad, and that have come
// back whole from the trash.
func (a *auditor) runTakenBackChecks(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-a.takenBack.wake:
		}
		// The pause gathers a batch, and lets a report of their absence arrive first.
		if !pause.For(ctx, heartbeatEvery) {
			return
		}
		stripes := a.takenBack.take()
		for a.reportGoodAgain(ctx, stripes) != nil {
			if !pause.For(ctx, retryPause) {
				return
			}
		}
	}
}

// reportGoodAgain reads the copies that are marked bad in the given stripes, or with nil
// in all, and reports those that are good. It asks the leader only for the pages that
// those stripes are on.
func (a *auditor) reportGoodAgain(ctx context.Context, stripes map[uint64]bool) error {
	sorted := slices.Sorted(maps.Keys(stripes))
	var after uint64
	for {
		if stripes != nil {
			next, _ := slices.BinarySearch(sorted, after+1)
			if next == len(sorted) {
				return nil
			}
			after = sorted[next] - 1
		}
		page, err := a.fleet.ListBlocks(ctx, &api.ListBlocksRequest{Caller: a.caller, AfterStripe: after})
		if err != nil {
			return err
		}
		var findings []*api.Finding
		for _, block := range page.Blocks {
			wanted := stripes == nil || stripes[block.Expected.Copy.Stripe]
			if wanted && block.Bad && ctx.Err() == nil && a.checkCopy(ctx, block, nil) == nil {
				findings = append(findings, &api.Finding{Expected: block.Expected})
			}
		}
		if err := a.report(ctx, findings); err != nil {
			return err
		}
		if page.Next == 0 {
			return nil
		}
		after = page.Next
	}
}

// onTakenBack is called for each copy that returns from the trash. It has the stripe
// swept, since a stale reader may have asked for a dead copy. It also has the copy
// checked, since a live one may have been reported absent meanwhile.
func (s *Server) onTakenBack(name store.Name) {
	s.sweeper.addSuspects(name.Stripe)
	s.auditor.takenBack.add(name.Stripe)
}
