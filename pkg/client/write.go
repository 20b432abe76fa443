package client

import (
	"cmp"
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/blockio"
	"github.com/d3store/d3store/internal/fault"
)

const (
	// finishing is how many stripes may be waiting for their fsync while the next
	// one streams.
	finishing    = 2
	abortTimeout = 3 * time.Second
)

// write is the stripes that are written under one lease, and committed together.
type write struct {
	*Client
	ctx    context.Context
	cancel context.CancelCauseFunc
	bucket string

	lease     uint64
	stripes   []*api.Stripe
	streaming atomic.Pointer[stripeWriter]
	renewing  sync.WaitGroup
	unwatch   func() bool
	committed bool
}

func (c *Client) newWrite(ctx context.Context, bucket string) *write {
	w := &write{Client: c, bucket: bucket, unwatch: func() bool { return false }}
	w.ctx, w.cancel = context.WithCancelCause(ctx)
	return w
}

// store returns once all of a source is durable in stripes.
func (w *write) store(source *source) error {
	var finishes errgroup.Group
	finishes.SetLimit(finishing)
	for w.ctx.Err() == nil {
		writer, err := w.streamStripe(source)
		if err != nil {
			w.cancel(err)
		}
		if writer == nil {
			break
		}
		finishes.Go(func() error {
			if err := writer.finish(); err != nil {
				w.cancel(err)
			}
			return nil
		})
	}
	return cmp.Or(finishes.Wait(), context.Cause(w.ctx))
}

// streamStripe returns nil at the end of the source.
func (w *write) streamStripe(source *source) (*stripeWriter, error) {
	more, left, err := source.left()
	if !more {
		return nil, err
	}
	if len(w.stripes) == blockio.MaxStripesPerWrite {
		return nil, errTooLarge
	}
	reserved, err := w.meta.Reserve(w.ctx, &api.ReserveRequest{Lease: w.lease, Length: left, Avoid: w.shunnedNodes(), Bucket: w.bucket})
	if err != nil {
		return nil, err
	}
	if w.lease == 0 {
		w.lease = reserved.Lease
		w.renewing.Go(func() { w.keepLease(time.Duration(reserved.LeaseNanos)) })
		// No context interrupts a source that stalls, so close may never be reached.
		w.unwatch = context.AfterFunc(w.ctx, func() { w.abort(nil) })
		w.renewing.Go(w.keepUploads)
	}
	w.stripes = append(w.stripes, reserved.Stripe)
	if left/reserved.Stripe.Length >= blockio.MaxStripesPerWrite {
		return nil, errTooLarge
	}
	writer, err := w.startStripe(reserved)
	if err != nil {
		return nil, err
	}
	w.streaming.Store(writer)
	defer w.streaming.Store(nil)
	if err := writer.stream(source); err != nil {
		return nil, err // Cancelling the write ends its uploads.
	}
	return writer, nil
}

// keepUploads holds the open blocks, however long the source stalls. It may wait
// on frozen nodes, so it must not share a goroutine with the lease.
func (w *write) keepUploads() {
	for sleep(w.ctx, blockio.IdleLimit/4) {
		if writer := w.streaming.Load(); writer != nil {
			writer.keepAlive()
		}
	}
}

func (w *write) keepLease(leaseTime time.Duration) {
	for sleep(w.ctx, leaseTime/4) {
		renewed, err := w.meta.Renew(w.ctx, &api.RenewRequest{Lease: w.lease})
		switch {
		case err == nil:
			leaseTime = time.Duration(renewed.LeaseNanos)
		case fault.Reason(err) == api.Reason_REASON_LEASE_CLOSED:
			// Our own commit closes it too. If it expired, the next call says so.
			return
		}
	}
}

func (w *write) commit(puts ...*api.Put) ([]*api.PutResult, error) {
	for round := 0; ; round++ {
		response, err := w.meta.Commit(w.ctx, &api.CommitRequest{Lease: w.lease, Stripes: w.stripes, Puts: puts})
		if fault.Reason(err) != api.Reason_REASON_TOO_FEW_NODES || round == substituteRounds {
			w.committed = err == nil
			return response.GetResults(), err
		}
		if err := w.mendLosses(); err != nil {
			return nil, err
		}
	}
}

// mendLosses makes up for nodes and disks that were lost after they had taken
// their blocks, so that one failure does not cost a whole upload.
func (w *write) mendLosses() error {
	listed, err := w.fleet.ListNodes(w.ctx, &api.ListNodesRequest{})
	if err != nil {
		return err
	}
	for _, stripe := range w.stripes {
		s, err := w.newStripeWriter(stripe, listed.Nodes)
		if err != nil {
			return err
		}
		for _, index := range s.present() {
			if block := stripe.Blocks[index]; blockio.Lost(block, s.nodeOf(index)) {
				s.drop(index, fmt.Errorf("node %s or its disk has failed", block.Node))
			}
		}
		if blockio.Durable(s.code, s.missing()) {
			continue // Repair sees to it after the commit.
		}
		if err := s.mend(); err != nil {
			return err
		}
	}
	return nil
}

// close gives back the space of a write that failed. That is safe even if its
// commit landed unseen, since aborting a closed lease does nothing.
func (w *write) close() {
	w.unwatch()
	w.cancel(context.Canceled)
	w.renewing.Wait()
	if !w.committed && w.lease != 0 {
		w.abort(w.stripes)
	}
}

// abort closes the lease. Naming the stripes sweeps any block of theirs that
// landed after it was closed.
func (w *write) abort(stripes []*api.Stripe) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(w.ctx), abortTimeout)
	defer cancel()
	request := &api.AbortRequest{Lease: w.lease}
	for _, stripe := range stripes {
		request.Stripes = append(request.Stripes, stripe.Id)
	}
	_, _ = w.meta.Abort(ctx, request) // Otherwise the lease expires.
}

// sleep returns false if ctx ends first.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}
