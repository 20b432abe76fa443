package datanode

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/d3store/d3store/internal/base/pause"
)

// recheckEvery is how soon a waiting pacer notices a new rate.
const recheckEvery = 100 * time.Millisecond

// pacer holds one goroutine to a rate that another may change. Unlike
// rate.Limiter, it starts with no credit and shortens a wait already begun.
type pacer struct {
	bytesPerSecond atomic.Int64 // 0 is no limit
	pendingBytes   float64
	updated        time.Time
}

func newPacer(bytesPerSecond int64) *pacer {
	p := &pacer{updated: time.Now()}
	p.bytesPerSecond.Store(bytesPerSecond)
	return p
}

// wait waits until the rate has covered these bytes.
func (p *pacer) wait(ctx context.Context, bytes int) error {
	p.pendingBytes += float64(bytes)
	for {
		rate, now := float64(p.bytesPerSecond.Load()), time.Now()
		// The time that the bytes take to move counts toward the next wait, but a
		// long rest earns no burst.
		p.pendingBytes = max(p.pendingBytes-rate*now.Sub(p.updated).Seconds(), -rate*recheckEvery.Seconds())
		p.updated = now
		if rate <= 0 {
			p.pendingBytes = 0
		}
		if p.pendingBytes <= 0 {
			return nil
		}
		if !pause.For(ctx, min(time.Duration(p.pendingBytes/rate*float64(time.Second)), recheckEvery)) {
			return ctx.Err()
		}
	}
}
