package main

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/internal/network/transport"
	"github.com/d3store/d3store/pkg/client"
)

const (
	// Small files wait on round trips and share stripes, so many run at once. A
	// larger one holds more memory, and takes more turns, up to a stripe's few rows.
	batchTurns     = 128
	bytesPerTurn   = 32 << 10
	largeFileTurns = 32
)

// transferred is the JSON of put and get.
type transferred struct {
	Objects int64 `json:"objects"`
	Bytes   int64 `json:"bytes"`
	Failed  int64 `json:"failed"`
	Skipped int64 `json:"skipped"`
}

// batch moves files in parallel. It reports one that fails and goes on, unless
// the rest would fail in the same way.
type batch struct {
	app     *app
	ctx     context.Context
	stop    context.CancelCauseFunc
	turns   *semaphore.Weighted
	running sync.WaitGroup

	mu     sync.Mutex
	totals transferred
}

func (a *app) newBatch(ctx context.Context) *batch {
	b := &batch{app: a, turns: semaphore.NewWeighted(batchTurns)}
	b.ctx, b.stop = context.WithCancelCause(ctx)
	return b
}

// start waits for a turn and then runs move, which returns the bytes it moved.
// An error means that the batch has stopped.
func (b *batch) start(name string, size int64, move func() (int64, error)) error {
	turns := min(1+size/bytesPerTurn, largeFileTurns)
	if err := b.turns.Acquire(b.ctx, turns); err != nil {
		return err
	}
	b.running.Go(func() {
		defer b.turns.Release(turns)
		moved, err := move()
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

func (b *batch) fail(name string, err error) {
	if failsAll(err) {
		b.stop(err)
	}
	if b.ctx.Err() != nil {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.totals.Failed++
	b.app.warn("%s: %s", name, fault.Text(err))
}

func (b *batch) skip(name, why string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.totals.Skipped++
	b.app.warn("skipped %s: %s", name, why)
}

// wait returns once every file has ended. It takes the error, if any, with
// which the caller stopped starting them.
func (b *batch) wait(err error) (transferred, error) {
	if err != nil {
		b.stop(err)
	}
	b.running.Wait()
	defer b.stop(nil)
	return b.totals, context.Cause(b.ctx)
}

func failsAll(err error) bool {
	for _, cause := range []error{client.ErrUnavailable, client.ErrNoLayout, client.ErrNoBucket, client.ErrFull, syscall.ENOSPC} {
		if errors.Is(err, cause) {
			return true
		}
	}
	return transport.IsAuth(err)
}

func (a *app) finishTransfer(totals transferred) error {
	if err := a.emit(totals); err != nil || totals.Failed == 0 {
		return err
	}
	return fmt.Errorf("%s could not be copied; the reasons are above", count(totals.Failed, "file"))
}

// abandonable runs work that may sit in a read or write of a pipe, which no
// context interrupts. Once ctx ends, it gets a moment to tidy up.
func abandonable(ctx context.Context, work func() error) error {
	done := make(chan error, 1)
	go func() { done <- work() }()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
	}
	select {
	case err := <-done:
		return err
	case <-time.After(2 * time.Second):
		return ctx.Err()
	}
}
