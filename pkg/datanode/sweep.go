package datanode

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/pause"
	"github.com/d3store/d3store/pkg/datanode/internal/store"
)

const (
	// sweepEvery catches whatever the leader's hints missed.
	sweepEvery  = 6 * time.Hour
	retryPause  = 2 * time.Second
	maxSuspects = 1 << 16
	judgeBatch  = 1000
	// Copies that were spared for now are judged again, less and less often.
	firstRetrial = 2 * time.Second
	lastRetrial  = 10 * time.Minute
)

// sweeper deletes the copies that the leader judges dead. Nothing else in a
// datanode deletes a block.
type sweeper struct {
	*Server
	wake  chan struct{}
	swept atomic.Uint64 // the order that the last whole sweep answered

	// Only run's goroutine uses these.
	spared       map[uint64]bool
	retrialAfter time.Duration
	retrial      <-chan time.Time

	mu       sync.Mutex
	ordered  uint64
	all      bool
	suspects map[uint64]bool
}

func newSweeper(s *Server) *sweeper {
	return &sweeper{Server: s, wake: make(chan struct{}, 1), suspects: map[uint64]bool{}, spared: map[uint64]bool{}}
}

func (w *sweeper) order(sweep uint64, suspects ...uint64) {
	w.mu.Lock()
	w.all = w.all || sweep != w.ordered
	w.ordered = sweep
	w.mu.Unlock()
	w.suspect(suspects...)
}

func (w *sweeper) suspect(stripes ...uint64) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, stripe := range stripes {
		if w.all = w.all || len(w.suspects) >= maxSuspects; !w.all {
			w.suspects[stripe] = true
		}
	}
	if w.all || len(w.suspects) > 0 {
		select {
		case w.wake <- struct{}{}:
		default:
		}
	}
}

// take returns the stripes to look at, or nil for all of them.
func (w *sweeper) take(all bool) (stripes map[uint64]bool, order uint64) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !all && !w.all {
		stripes = w.suspects
	}
	w.all, w.suspects = false, map[uint64]bool{}
	return stripes, w.ordered
}

func (w *sweeper) run(ctx context.Context) {
	ticker := time.NewTicker(sweepEvery)
	defer ticker.Stop()
	for {
		all := false
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			all = true
		case <-w.wake:
		case <-w.retrial:
			w.retrial = nil
			w.suspect(slices.Collect(maps.Keys(w.spared))...)
			clear(w.spared)
			continue
		}
		for w.sweep(ctx, all) != nil && pause.For(ctx, retryPause) {
			all = true
		}
		if len(w.spared) == 0 {
			w.retrialAfter = 0
		} else if w.retrial == nil {
			w.retrialAfter = min(max(2*w.retrialAfter, firstRetrial), lastRetrial)
			w.retrial = time.After(w.retrialAfter)
		}
	}
}

// sweep returns an error if the leader could not be asked. Trouble with a disk
// is only logged: trying again at once would not help.
func (w *sweeper) sweep(ctx context.Context, all bool) (asking error) {
	stripes, order := w.take(all)
	var batch []store.Name
	flush := func() error {
		for part := range slices.Chunk(batch, judgeBatch) {
			if asking = w.judge(ctx, part); asking != nil {
				break
			}
		}
		batch = batch[:0]
		return asking
	}
	err := w.store.Walk(stripes, func(names []store.Name) error {
		if batch = append(batch, names...); len(batch) < judgeBatch {
			return nil
		}
		return flush()
	})
	if asking != nil || flush() != nil {
		return asking
	}
	if err != nil {
		w.log.Warn("could not list some blocks", "error", err)
	}
	if stripes == nil {
		w.swept.Store(order)
	}
	return nil
}

func (w *sweeper) judge(ctx context.Context, names []store.Name) error {
	request := &api.JudgeRequest{Caller: w.caller}
	for _, name := range names {
		request.Copies = append(request.Copies, copyOf(name))
	}
	response, err := w.fleet.Judge(ctx, request)
	if err != nil {
		return err
	}
	if len(response.Verdicts) != len(names) {
		return fmt.Errorf("got %d verdicts on %d copies", len(response.Verdicts), len(names))
	}
	var offers []*api.Offer
	for i, name := range names {
		switch response.Verdicts[i] {
		case api.Verdict_VERDICT_DEAD:
			if err := w.store.Remove(name); err != nil {
				w.log.Warn("could not delete a dead block", "error", err)
			}
		case api.Verdict_VERDICT_LATER:
			if len(w.spared) < maxSuspects/2 { // The rest wait for the next whole sweep.
				w.spared[name.Stripe] = true
			}
		case api.Verdict_VERDICT_OFFER:
			offers = w.appendOffer(offers, name)
		}
	}
	if len(offers) > 0 {
		_, err = w.fleet.Adopt(ctx, &api.AdoptRequest{Caller: w.caller, Offers: offers})
	}
	return err
}

// appendOffer offers only a copy that is good to the last byte, since it may
// take the place of another good one.
func (w *sweeper) appendOffer(offers []*api.Offer, name store.Name) []*api.Offer {
	reader, err := w.store.Inspect(name)
	if err != nil {
		return offers
	}
	defer reader.Close()
	if reader.Verify(nil) != nil {
		return offers
	}
	content := reader.Content()
	found := &api.Expected{Copy: copyOf(name), Length: content.Length, Crc32C: content.CRC}
	return append(offers, &api.Offer{Found: found, Disk: reader.Disk()})
}
