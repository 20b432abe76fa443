package datanode

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/d3store/d3store/internal/base/pause"
)

// recheckEvery is how soon a waiting pacer notices a new rate.
const recheckEvery = 100 * time.Millisecond

// pacer holds reads to a rate that another goroutine may change. Unlike
// rate.Limiter, it starts with no credit and shortens a wait already begun.
type pacer struct {
	bytesPerSecond atomic.Int64 // 0 is no limit
	mu             sync.Mutex   // held by the one caller that waits
	pendingBytes   float64      // that the rate has not covered yet; negative if it is ahead
	updated        time.Time    // when pendingBytes was last worked out
}

func newPacer(bytesPerSecond int64) *pacer {
	p := &pacer{updated: time.Now()}
	p.bytesPerSecond.Store(bytesPerSecond)
	return p
}

// wait returns once the rate has covered these bytes, or ctx has ended.
func (p *pacer) wait(ctx context.Context, bytes int) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.pendingBytes += float64(bytes)
	for {
		rate := float64(p.bytesPerSecond.Load())
		now := time.Now()
		// The time that the bytes take to move counts toward the next wait, but a
		// long rest earns no burst.
		covered := rate * now.Sub(p.updated).Seconds()
		maxAhead := rate * recheckEvery.Seconds()
		p.pendingBytes = max(p.pendingBytes-covered, -maxAhead)
		p.updated = now
		if rate <= 0 {
			p.pendingBytes = 0
		}
		if p.pendingBytes <= 0 {
			return nil
		}
		remaining := time.Duration(p.pendingBytes / rate * float64(time.Second))
		if !pause.For(ctx, min(remaining, recheckEvery)) {
			return ctx.Err()
		}
	}
}
