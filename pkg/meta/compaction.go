package meta

import (
	"context"
	"maps"
	"math/rand/v2"
	"time"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/internal/base/pause"
	"github.com/d3store/d3store/pkg/meta/internal/state"
)

const (
	compactionEvery = time.Second
	// After a failure, its stripes are left out for a while, so that one that
	// cannot be read does not hold up the rest.
	compactionRest  = 5 * time.Second
	compactionAvoid = time.Minute
	// A compaction is given this long, and more at slowestCompaction bytes a second.
	compactionTimeout = 2 * time.Minute
	slowestCompaction = 1 << 20
)

// compact has one datanode at a time merge small and part-dead stripes.
func (t *term) compact(ctx context.Context) {
	avoided := map[uint64]time.Time{}
	for wait := compactionEvery; pause.For(ctx, wait); {
		maps.DeleteFunc(avoided, func(_ uint64, since time.Time) bool { return time.Since(since) > compactionAvoid })
		node, request := t.planCompaction(ctx, func(stripe uint64) bool { return !avoided[stripe].IsZero() })
		wait = compactionEvery
		if request == nil {
			continue
		}
		err := t.runCompaction(ctx, node, request)
		wait = 0
		if err != nil && ctx.Err() == nil {
			t.log.Warn("a compaction failed and will be tried again", "node", node.Id, "error", fault.Text(err))
			wait = compactionRest
			for _, extent := range request.Extents {
				avoided[extent.Stripe] = time.Now()
			}
		}
	}
}

// planCompaction returns the next compaction, and the node to run it. Both are nil if there is
// nothing to do, or repair needs the links.
func (t *term) planCompaction(ctx context.Context, avoid func(uint64) bool) (node *api.Node, request *api.CompactRequest) {
	err := t.db.View(func(tx *state.Tx) error {
		if chosen := tx.NextCompaction(t.Clock(), avoid); chosen != nil {
			// The stripe is whole, so each of its nodes is up.
			holders := tx.NodesOf(tx.Stripe(chosen[0].Stripe))
			node = holders[rand.IntN(len(holders))]
			request = &api.CompactRequest{Node: node.Id, Extents: chosen}
		}
		return nil
	})
	if err != nil || request == nil {
		return nil, nil // The healer meets the same damage, and stops the member.
	}
	if report, err := t.report(ctx); err != nil || report.Repair.Paused || report.Repair.Running > 0 {
		return nil, nil
	}
	return node, request
}

func (t *term) runCompaction(ctx context.Context, node *api.Node, request *api.CompactRequest) error {
	conn, err := t.pool.Conn(node.Address)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, compactionTimeout+time.Duration(t.sourceBytes(request)/slowestCompaction)*time.Second)
	defer cancel()
	_, err = api.NewDatanodeClient(conn).Compact(ctx, request)
	return err
}

// sourceBytes returns how much a compaction reads: its stripes whole, to check them
// against their records.
func (t *term) sourceBytes(request *api.CompactRequest) (total int64) {
	// After an error here the member stops, and the compaction with it.
	_ = t.db.View(func(tx *state.Tx) error {
		for i, extent := range request.Extents {
			if i == 0 || extent.Stripe != request.Extents[i-1].Stripe {
				total += tx.Stripe(extent.Stripe).GetLength()
			}
		}
		return nil
	})
	return total
}
