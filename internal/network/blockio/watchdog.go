package blockio

import (
	"context"
	"fmt"
	"time"

	"github.com/d3store/d3store/internal/base/fault"
)

// watchdog ends a stream when one step of it takes too long. Time between
// steps is the caller's own, and does not count.
type watchdog struct {
	ctx    context.Context
	cancel context.CancelCauseFunc
}

func newWatchdog(ctx context.Context) watchdog {
	ctx, cancel := context.WithCancelCause(ctx)
	return watchdog{ctx, cancel}
}

// step runs do, and ends the stream if that takes longer than limit.
func (w watchdog) step(limit time.Duration, do func() error) error {
	timer := time.AfterFunc(limit, func() { w.cancel(fmt.Errorf("no progress for %s", limit)) })
	err := do()
	timer.Stop()
	if err != nil && w.ctx.Err() != nil {
		return context.Cause(w.ctx)
	}
	return fault.Plain(err)
}

// Close ends the stream. It may be called at any time, from any goroutine.
func (w watchdog) Close() { w.cancel(context.Canceled) }
