package meta

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/pause"
	"github.com/d3store/d3store/pkg/meta/internal/record"
	"github.com/d3store/d3store/pkg/meta/internal/state"
)

const (
	choresEvery = 250 * time.Millisecond
	// A gap this long between rounds means that the leader itself stood still,
	// so the silence of others proves nothing.
	stoodStill = 2 * time.Second
	// The cluster clock is stored at least this often, so that a change of
	// leader adds no more than this to any wait.
	tickAtLeast = 30 * time.Second
)

// runChores marks silent nodes down, closes silent leases and forgets dead stripes.
func (t *term) runChores(ctx context.Context) {
	for last := time.Now(); pause.For(ctx, choresEvery); last = time.Now() {
		if time.Since(last) > stoodStill {
			t.forgive()
			t.leases.forgive()
		}
		if err := errors.Join(t.markDown(ctx), t.expireLeases(ctx), t.tick(ctx)); err != nil && ctx.Err() == nil {
			t.log.Warn("a background task failed and will be tried again", "error", err)
		}
	}
}

func (t *term) markDown(ctx context.Context) error {
	silent := t.silent()
	if len(silent) == 0 {
		return nil
	}
	t.log.Warn("nodes are down", "nodes", silent)
	return t.Propose(ctx, &record.Command{Change: &record.Command_Liveness{Liveness: &record.Liveness{Down: silent}}}, nil)
}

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

func (t *term) expireLeases(ctx context.Context) error {
	var open []uint64
	var leaseTime time.Duration
	if err := t.db.View(func(tx *state.Tx) error {
		open = slices.Collect(tx.Leases())
		leaseTime = tx.Settings.LeaseTime
		return nil
	}); err != nil {
		return err
	}
	for _, lease := range t.leases.expired(open, leaseTime) {
		abort := &api.AbortRequest{Lease: lease}
		if err := t.Propose(ctx, &record.Command{Change: &record.Command_Abort{Abort: abort}}, nil); err != nil {
			return err
		}
	}
	return nil
}

// leases keeps deadlines in the leader's memory, where renewing costs no Raft
// entry. A new leader gives every lease its full time again.
type leases struct {
	mu        sync.Mutex
	deadlines map[uint64]time.Time
}

func (l *leases) renew(lease uint64, leaseTime time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.deadlines != nil {
		l.deadlines[lease] = time.Now().Add(leaseTime)
	}
}

func (l *leases) forgive() {
	l.mu.Lock()
	defer l.mu.Unlock()
	clear(l.deadlines)
}

// expired also forgets the leases that are no longer open.
func (l *leases) expired(open []uint64, leaseTime time.Duration) []uint64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	var expired []uint64
	now := time.Now()
	deadlines := make(map[uint64]time.Time, len(open))
	for _, lease := range open {
		deadline, known := l.deadlines[lease]
		if !known {
			deadline = now.Add(leaseTime)
		}
		deadlines[lease] = deadline
		if now.After(deadline) {
			expired = append(expired, lease)
		}
	}
	l.deadlines = deadlines
	return expired
}
