package meta

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/pkg/meta/internal/record"
	"github.com/d3store/d3store/pkg/meta/internal/state"
)

// leases keeps deadlines in the leader's memory, where renewing costs no Raft
// entry. A new leader gives every lease its full time again.
type leases struct {
	mu        sync.Mutex
	deadlines map[uint64]time.Time
}

// renew gives a lease its full time from now.
func (l *leases) renew(lease uint64, leaseTime time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.deadlines != nil {
		l.deadlines[lease] = time.Now().Add(leaseTime)
	}
}

// restartTimeouts gives every lease its full time again.
func (l *leases) restartTimeouts() {
	l.mu.Lock()
	defer l.mu.Unlock()
	clear(l.deadlines)
}

// expired returns the open leases whose deadlines have passed. It also forgets those that are
// no longer open.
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
