package stripeio

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/extents"
	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/internal/base/pause"
	"github.com/d3store/d3store/internal/base/stripeinfo"
	"github.com/d3store/d3store/internal/network/blockio"
	"github.com/d3store/d3store/pkg/codec"
)

const (
	// maxFinishing is how many stripes may be waiting for their fsync while the next
	// one streams.
	maxFinishing = 2
	abortTimeout = 3 * time.Second
)

// Writer writes stripes under one lease, and commits them together. It is for one goroutine.
type Writer struct {
	*Client
	// BeforeRow, if set before Store, sees each encoded row just before it is sent, in
	// order. The first length bytes of its data cells are not padding. The stripe is the
	// record that Commit will send. An error ends the write.
	BeforeRow func(stripe *api.Stripe, code codec.Code, cells [][]byte, length int) error

	ctx    context.Context
	cancel context.CancelCauseFunc
	bucket string

	lease     uint64
	reserved  *api.ReserveResponse // until it is used
	stripes   []*api.Stripe
	streaming atomic.Pointer[stripeWriter]
	renewing  sync.WaitGroup
	stopAbort func() bool // keeps the end of ctx from aborting the lease
	committed bool
}

var errTooLarge = fault.Invalid("the object has more stripes than one write may; split it, or use a larger --block-size")

// NewWriter returns a writer that the caller must Close. If a bucket is named, the write fails
// early when that is missing. reserved is nil, or a stripe that an earlier commit reserved.
func (c *Client) NewWriter(ctx context.Context, bucket string, reserved *api.ReserveResponse) *Writer {
	w := &Writer{Client: c, bucket: bucket, stopAbort: func() bool { return false }}
	w.ctx, w.cancel = context.WithCancelCause(ctx)
	if reserved != nil {
		w.reserved = reserved
		w.holdLease(reserved)
	}
	return w
}

// Store writes all that r yields, and returns the extents that hold it once it is durable.
// sizeHint is the expected size, or 0.
func (w *Writer) Store(r io.Reader, sizeHint int64) ([]*api.Extent, error) {
	source := newSource(r, sizeHint)
	defer source.close()
	var finishes errgroup.Group
	finishes.SetLimit(maxFinishing)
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
	err := cmp.Or(finishes.Wait(), context.Cause(w.ctx))
	return extents.Whole(w.stripes), err
}

// streamStripe reserves a stripe and sends it the next bytes. The caller must finish it.
// At the end of the source it returns nil.
func (w *Writer) streamStripe(source *source) (*stripeWriter, error) {
	more, left, err := source.left()
	if !more {
		return nil, err
	}
	if len(w.stripes) == stripeinfo.MaxStripesPerWrite {
		return nil, errTooLarge
	}
	reserved, err := w.reserve(left)
	if err != nil {
		return nil, err
	}
	w.stripes = append(w.stripes, reserved.Stripe)
	if left/reserved.Stripe.Length >= stripeinfo.MaxStripesPerWrite {
		return nil, errTooLarge
	}
	writer, err := w.newStripeWriter(reserved.Stripe, reserved.Nodes)
	if err != nil {
		return nil, err
	}
	if err := writer.connect(); err != nil {
		return nil, err
	}
	w.streaming.Store(writer)
	defer w.streaming.Store(nil)
	if err := writer.stream(source); err != nil {
		return nil, err // Cancelling the write ends its uploads.
	}
	return writer, nil
}

// reserve returns the next stripe, for about length more bytes. The first one opens the lease.
func (w *Writer) reserve(length int64) (*api.ReserveResponse, error) {
	if reserved := w.reserved; reserved != nil {
		w.reserved = nil
		return reserved, nil
	}
	reserved, err := w.meta.Reserve(w.ctx, &api.ReserveRequest{Lease: w.lease, Length: length, Avoid: w.AvoidedNodes(), Bucket: w.bucket})
	if err == nil && w.lease == 0 {
		w.holdLease(reserved)
	}
	return reserved, err
}

// holdLease keeps the lease and the uploads open until the write ends.
func (w *Writer) holdLease(reserved *api.ReserveResponse) {
	w.lease = reserved.Lease
	w.renewing.Go(func() { w.keepLease(time.Duration(reserved.LeaseNanos)) })
	// No context interrupts a source that stalls, so Close may never be reached.
	w.stopAbort = context.AfterFunc(w.ctx, func() { w.Abort(w.ctx, w.lease, nil) })
	w.renewing.Go(w.keepUploads)
}

// keepUploads holds the open blocks, however long the source stalls. It may wait
// on frozen nodes, so it must not share a goroutine with the lease.
func (w *Writer) keepUploads() {
	for pause.For(w.ctx, blockio.IdleLimit/4) {
		if writer := w.streaming.Load(); writer != nil {
			writer.keepAlive()
		}
	}
}

func (w *Writer) keepLease(leaseTime time.Duration) {
	for pause.For(w.ctx, leaseTime/4) {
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

// Commit adds the lease and the stripes to a request, and sends it. If the leader finds that a
// stripe has lost too many blocks by now, Commit rebuilds them and tries again.
func (w *Writer) Commit(request *api.CommitRequest) (*api.CommitResponse, error) {
	request.Lease, request.Stripes = w.lease, w.stripes
	for round := 0; ; round++ {
		response, err := w.meta.Commit(w.ctx, request)
		if fault.Reason(err) != api.Reason_REASON_TOO_FEW_NODES || round == substituteRounds {
			w.committed = err == nil
			return response, err
		}
		if err := w.rebuildLostBlocks(); err != nil {
			return nil, err
		}
	}
}

// rebuildLostBlocks makes up for nodes and disks that were lost after they had taken
// their blocks, so that one failure does not cost a whole upload.
func (w *Writer) rebuildLostBlocks() error {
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
			if block := stripe.Blocks[index]; stripeinfo.Lost(block, s.nodeOf(index)) {
				s.markMissing(index, fmt.Errorf("node %s or its disk has failed", block.Node))
			}
		}
		if stripeinfo.Durable(s.code, s.missing()) {
			continue // Repair sees to it after the commit.
		}
		if err := s.rebuildMissing(); err != nil {
			return err
		}
	}
	return nil
}

// Close ends the write, and gives back its space unless it was committed. That is safe even if its
// commit landed unseen, since aborting a closed lease does nothing.
func (w *Writer) Close() {
	w.stopAbort()
	w.cancel(context.Canceled)
	w.renewing.Wait()
	if !w.committed && w.lease != 0 {
		w.Abort(w.ctx, w.lease, w.stripes)
	}
}

// Abort closes a lease, even if ctx has ended. Naming the stripes sweeps any block of theirs that
// landed after it was closed.
func (c *Client) Abort(ctx context.Context, lease uint64, stripes []*api.Stripe) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), abortTimeout)
	defer cancel()
	request := &api.AbortRequest{Lease: lease}
	for _, stripe := range stripes {
		request.Stripes = append(request.Stripes, stripe.Id)
	}
	_, _ = c.meta.Abort(ctx, request) // Otherwise the lease expires.
}
