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
// long. The store evicts nothing until it allows that.
//
// A leader of the first release says in no heartbeat whether deletion is frozen, so
// it is asked for its status. The answer holds while its order to sweep stays the
// same: a restore, a thaw and a change of leader each change that.
type evictionPolicy struct {
	*Server

	mu       sync.Mutex
	keepFor  time.Duration // the cluster's trash-time
	mustAsk  bool          // the leader is of the first release
	order    uint64        // its order to sweep
	answered time.Time     // when it last gave its status under that order
}

func (p *evictionPolicy) trashTime() time.Duration {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.keepFor
}

// applyHeartbeat allows or forbids eviction as the leader says. A leader of the first
// release does not say, so eviction stops until askIfNeeded has an answer.
func (p *evictionPolicy) applyHeartbeat(response *api.HeartbeatResponse) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if response.Level != 0 {
		p.mustAsk = false
		p.keepFor = time.Duration(response.TrashTimeNanos)
		p.store.AllowEviction(!response.DeletionFrozen)
		return
	}
	if !p.mustAsk || p.order != response.Sweep {
		p.store.AllowEviction(false)
		p.answered = time.Time{}
	}
	p.mustAsk = true
	p.keepFor = firstReleaseTrashTime
	p.order = response.Sweep
}

// suspend stops eviction after a heartbeat that failed. The next leader may be a restored
// one, under which deletion is frozen.
func (p *evictionPolicy) suspend() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.mustAsk = false
	p.store.AllowEviction(false)
}

func (p *evictionPolicy) run(ctx context.Context) {
	for pause.For(ctx, checkTrashEvery) {
		if p.askIfNeeded(ctx) != nil {
			pause.For(ctx, retryPause)
		}
	}
}

// askIfNeeded asks a leader of the first release whether deletion is frozen, unless the
// trash is empty or the last answer is recent.
func (p *evictionPolicy) askIfNeeded(ctx context.Context) error {
	p.mu.Lock()
	needed := p.mustAsk && time.Since(p.answered) >= askFrozenEvery
	order := p.order
	p.mu.Unlock()
	if !needed || p.store.TrashBytes() == 0 {
		return nil
	}
	status, err := p.admin.Status(ctx, &api.StatusRequest{})
	if err != nil {
		return err
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.mustAsk && p.order == order {
		p.answered = time.Now()
		p.store.AllowEviction(!status.Frozen)
	}
	return nil
}
