package transfer

import (
	"context"
	"errors"
	"sync"
	"syscall"

	"golang.org/x/sync/semaphore"

	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/internal/network/transport"
	"github.com/d3store/d3store/pkg/client"
)

const (
	// batchWeight bounds the total weight of the files that move at once. Small files wait
	// on round trips and share stripes, so many run together.
	batchWeight = 128
	// A file weighs 1, and 1 more for each bytesPerWeight, since it holds more memory.
	bytesPerWeight = 32 << 10
	// maxFileWeight is that of a file that streams through a few rows of a stripe.
	maxFileWeight = 32
)

// Totals count what a put or get has done. They are also its JSON.
type Totals struct {
	Objects int64 `json:"objects"`
	Bytes   int64 `json:"bytes"`
	Failed  int64 `json:"failed"`
	Skipped int64 `json:"skipped"`
}

// Batch moves files in parallel. It reports one that fails and goes on, unless
// the rest would fail in the same way.
type Batch struct {
	warn    func(format string, args ...any)
	ctx     context.Context
	stop    context.CancelCauseFunc
	limit   *semaphore.Weighted
	running sync.WaitGroup

	mu     sync.Mutex
	totals Totals
}

// NewBatch returns an empty batch. The caller must Wait for it.
func (c Copier) NewBatch(ctx context.Context) *Batch {
	b := &Batch{warn: c.Warn, limit: semaphore.NewWeighted(batchWeight)}
	b.ctx, b.stop = context.WithCancelCause(ctx)
	return b
}

// Start waits until the batch can take a file of this size, and runs move in the
// background. move returns the bytes that it moved. An error from Start means that the
// batch has stopped.
func (b *Batch) Start(name string, size int64, move func(context.Context) (int64, error)) error {
	weight := min(1+size/bytesPerWeight, maxFileWeight)
	if err := b.limit.Acquire(b.ctx, weight); err != nil {
		return err
	}
	b.running.Go(func() {
		defer b.limit.Release(weight)
		moved, err := move(b.ctx)
		if err != nil {
			b.fail(name, err)
			return
		}
		b.mu.Lock()
		defer b.mu.Unlock()
		b.totals.Objects++
		b.totals.Bytes += moved
	})
	return nil
}

// fail counts and reports a file that failed. If the rest would fail in the same way, it
// stops the batch instead.
func (b *Batch) fail(name string, err error) {
	if failsAll(err) {
		b.stop(err)
	}
	if b.ctx.Err() != nil {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.totals.Failed++
	b.warn("%s: %s", name, fault.Text(err))
}

func (b *Batch) skip(name, why string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.totals.Skipped++
	b.warn("skipped %s: %s", name, why)
}

// Wait returns once every file has ended. err is the error, if any, with which the
// caller stopped starting files.
func (b *Batch) Wait(err error) (Totals, error) {
	if err != nil {
		b.stop(err)
	}
	b.running.Wait()
	defer b.stop(nil)
	return b.totals, context.Cause(b.ctx)
}

// failsAll reports whether every other file would meet the same error.
func failsAll(err error) bool {
	for _, cause := range []error{client.ErrUnavailable, client.ErrNoLayout, client.ErrNoBucket, client.ErrFull, syscall.ENOSPC} {
		if errors.Is(err, cause) {
			return true
		}
	}
	return transport.IsAuth(err)
}
