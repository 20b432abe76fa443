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
	debt           float64
	settled        time.Time
}

func newPacer(bytesPerSecond int64) *pacer {
	p := &pacer{settled: time.Now()}
	p.bytesPerSecond.Store(bytesPerSecond)
	return p
}

// pay waits until the rate has covered these bytes.
func (p *pacer) pay(ctx context.Context, bytes int) error {
	p.debt += float64(bytes)
	for {
		rate, now := float64(p.bytesPerSecond.Load()), time.Now()
		// The time that the bytes take to move counts toward the next wait, but a
		// long rest earns no burst.
		p.debt = max(p.debt-rate*now.Sub(p.settled).Seconds(), -rate*recheckEvery.Seconds())
		p.settled = now
		if rate <= 0 {
			p.debt = 0
		}
		if p.debt <= 0 {
			return nil
		}
		if !pause.For(ctx, min(time.Duration(p.debt/rate*float64(time.Second)), recheckEvery)) {
			return ctx.Err()
		}
	}
}
