package datanode

import (
	"context"
	"sync"
	"time"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/pause"
)

const (
	// firstReleaseTrashTime applies under a leader that has no such setting.
	firstReleaseTrashTime = 48 * time.Hour
	askFrozenEvery        = time.Minute
)

// evictionPolicy learns from the leader whether trash may be evicted, and after how
// long. The store evicts nothing until they allow it.
//
// A leader of the first release says in no heartbeat whether deletion is frozen, so
// it is asked for its status. The answer holds while its order to sweep stays the
// same: a restore, a thaw and a change of leader each change that.
type evictionPolicy struct {
	*Server

	mu       sync.Mutex
	keepFor  time.Duration
	mustAsk  bool      // the leader is of the first release
	order    uint64    // its order to sweep
	answered time.Time // when it last gave its status under that order
}

func (r *evictionPolicy) trashTime() time.Duration {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.keepFor
}

func (r *evictionPolicy) applyHeartbeat(response *api.HeartbeatResponse) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if response.Level != 0 {
		r.mustAsk = false
		r.keepFor = time.Duration(response.TrashTimeNanos)
		r.store.AllowEviction(!response.DeletionFrozen)
		return
	}
	if !r.mustAsk || r.order != response.Sweep {
		r.store.AllowEviction(false)
		r.answered = time.Time{}
	}
	r.mustAsk = true
	r.keepFor = firstReleaseTrashTime
	r.order = response.Sweep
}

// suspend stops eviction after a heartbeat that failed. The next leader may be a
// restored one, under which deletion is frozen.
func (r *evictionPolicy) suspend() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.mustAsk = false
	r.store.AllowEviction(false)
}

func (r *evictionPolicy) run(ctx context.Context) {
	for pause.For(ctx, checkTrashEvery) {
		if r.askIfNeeded(ctx) != nil {
			pause.For(ctx, retryPause)
		}
	}
}

func (r *evictionPolicy) askIfNeeded(ctx context.Context) error {
	r.mu.Lock()
	needed := r.mustAsk && time.Since(r.answered) >= askFrozenEvery
	order := r.order
	r.mu.Unlock()
	if !needed || r.store.TrashBytes() == 0 {
		return nil
	}
	status, err := r.admin.Status(ctx, &api.StatusRequest{})
	if err != nil {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.mustAsk && r.order == order {
		r.answered = time.Now()
		r.store.AllowEviction(!status.Frozen)
	}
	return nil
}
