package meta

import (
	"context"
	"errors"
	"time"

	"github.com/d3store/d3store/internal/base/pause"
	"github.com/d3store/d3store/pkg/meta/internal/record"
	"github.com/d3store/d3store/pkg/meta/internal/state"
)

const (
	backgroundEvery = 250 * time.Millisecond
	// A gap this long between rounds means that the leader itself was stalled,
	// so the silence of others proves nothing.
	leaderStallGap = 2 * time.Second
	// The cluster clock is stored at least this often, so that a change of
	// leader adds no more than this to any wait.
	tickAtLeast = 30 * time.Second
)

// runBackground marks silent nodes down, closes silent leases and forgets dead stripes, until
// ctx ends.
func (t *term) runBackground(ctx context.Context) {
	for last := time.Now(); pause.For(ctx, backgroundEvery); last = time.Now() {
		if time.Since(last) > leaderStallGap {
			t.restartSilences()
			t.leases.restartTimeouts()
		}
		if err := errors.Join(t.markDown(ctx), t.expireLeases(ctx), t.tick(ctx)); err != nil && ctx.Err() == nil {
			t.log.Warn("a background task failed and will be tried again", "error", err)
		}
	}
}

func (t *term) markDown(ctx context.Context) error {
	silentNodes := t.silentNodes()
	if len(silentNodes) == 0 {
		return nil
	}
	t.log.Warn("nodes are down", "nodes", silentNodes)
	return t.Propose(ctx, &record.Command{Change: &record.Command_Liveness{Liveness: &record.Liveness{Down: silentNodes}}}, nil)
}

// tick proposes a Tick if it has work to do, or the cluster clock is due to be stored.
func (t *term) tick(ctx context.Context) error {
	due := false
	err := t.db.View(func(tx *state.Tx) error {
		due = tx.TickDue(t.Clock()) || time.Duration(t.Clock()-tx.Cluster().Clock) > tickAtLeast
		return nil
	})
	if !due {
		return err
	}
	return t.Propose(ctx, &record.Command{Change: &record.Command_Tick{Tick: &record.Tick{}}}, nil)
}
