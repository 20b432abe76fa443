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
	"github.com/d3store/d3store/internal/base/level"
	"github.com/d3store/d3store/internal/base/pause"
	"github.com/d3store/d3store/pkg/datanode/internal/store"
)

const (
	// sweepEvery is the time between whole sweeps, which catch the dead copies whose
	// stripes were never named as suspects.
	sweepEvery = 6 * time.Hour
	// retryPause is how long a background loop waits after a failed call to the leader.
	retryPause = 2 * time.Second
	// judgeBatch bounds the copies in one request for verdicts.
	judgeBatch = 1000
)

// sweeper unlinks the copies that have a tombstone, and moves to the trash those
// that the leader judges dead.
type sweeper struct {
	*Server
	suspects *worklist // stripes that may have a dead copy here
	// tombstoned has the stripes whose dead copies all have tombstones. Those name the
	// files, so no folder need be listed.
	tombstoned *worklist
	// Only run's goroutine uses these.
	resweeps, tombstoneResweeps resweepSchedule

	// The leader orders a whole sweep by changing a number, and learns that it is done
	// when a heartbeat has the same number.
	mu    sync.Mutex // keeps order in step with suspects
	order uint64
	swept atomic.Uint64
}

func newSweeper(s *Server) *sweeper {
	return &sweeper{Server: s, suspects: newWorklist(), tombstoned: newWorklist(), resweeps: resweepSchedule{}, tombstoneResweeps: resweepSchedule{}}
}

// applyHeartbeat takes the leader's suspects, and any new order for a whole sweep.
func (w *sweeper) applyHeartbeat(response *api.HeartbeatResponse) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if response.Sweep != w.order {
		w.suspects.addAll()
	}
	w.order = response.Sweep
	w.addSuspects(response.Suspects...)
	w.tombstoned.add(response.Tombstoned...)
}

// addSuspects has stripes swept soon.
func (w *sweeper) addSuspects(stripes ...uint64) { w.suspects.add(stripes...) }

// take empties the suspects. It returns the stripes to look at, or nil for all of them,
// and the leader's latest order.
func (w *sweeper) take(all bool) (stripes map[uint64]bool, order uint64) {
	w.mu.Lock()
	defer w.mu.Unlock()
	stripes = w.suspects.take()
	if all {
		stripes = nil
	}
	return stripes, w.order
}

// run sweeps whenever there are suspects, and sweeps all stripes every sweepEvery.
func (w *sweeper) run(ctx context.Context) {
	whole := time.NewTicker(sweepEvery)
	defer whole.Stop()
	resweeps := time.NewTicker(minResweepWait / 2)
	defer resweeps.Stop()
	for {
		all := false
		select {
		case <-ctx.Done():
			return
		case <-whole.C:
			all = true
		case <-w.suspects.wake:
		case <-w.tombstoned.wake:
		case <-resweeps.C:
			w.addSuspects(w.resweeps.takeDue(time.Now())...)
			w.tombstoned.add(w.tombstoneResweeps.takeDue(time.Now())...)
		}
		// A sweep that fails has taken its suspects with it, so the retry looks at all stripes.
		for w.sweep(ctx, all) != nil && pause.For(ctx, retryPause) {
			all = true
		}
		w.resweeps.dropFinished()
		w.tombstoneResweeps.dropFinished()
	}
}

// sweep acts on the tombstones and verdicts of the suspects, or of all stripes. It returns
// an error if the leader could not be asked. Trouble with a disk is only logged, since
// trying again at once would not help.
func (w *sweeper) sweep(ctx context.Context, all bool) error {
	stripes, order := w.take(all)
	tombstoned := union(stripes, w.tombstoned.take())
	if w.level.Load() >= level.Checked {
		if err := w.unlinkTombstoned(ctx, tombstoned); err != nil {
			return err
		}
	}
	// The trash comes before the blocks, so that what it gives back is offered to a
	// restored leader before the sweep counts as done.
	if stripes == nil {
		if err := w.trash.reviewAll(ctx); err != nil {
			return err
		}
	}
	walk := func(visit func([]store.Name) error) error { return w.store.Walk(stripes, visit) }
	ask := func(names []store.Name) error { return w.actOnVerdicts(ctx, names) }
	if err := w.inBatches(walk, ask); err != nil {
		return err
	}
	if stripes == nil {
		w.swept.Store(order)
	}
	return nil
}

// union returns the stripes that are in either set. A nil set stands for all stripes.
func union(a, b map[uint64]bool) map[uint64]bool {
	if a == nil || b == nil {
		return nil
	}
	both := maps.Clone(a)
	maps.Copy(both, b)
	return both
}

// inBatches gathers the copies that a walk visits, and passes them to ask in batches
// that suit Judge. It returns the error of ask, and logs that of the walk.
func (s *Server) inBatches(walk func(visit func([]store.Name) error) error, ask func([]store.Name) error) error {
	var batch []store.Name
	var askErr error
	flush := func() error {
		for part := range slices.Chunk(batch, judgeBatch) {
			askErr = ask(part)
			if askErr != nil {
				break
			}
		}
		batch = batch[:0]
		return askErr
	}
	walkErr := walk(func(names []store.Name) error {
		batch = append(batch, names...)
		if len(batch) < judgeBatch {
			return nil
		}
		return flush()
	})
	if askErr != nil {
		return askErr
	}
	if err := flush(); err != nil {
		return err
	}
	if walkErr != nil {
		s.log.Warn("could not list some blocks", "error", walkErr)
	}
	return nil
}

// askVerdicts returns the leader's verdict on each copy.
func (s *Server) askVerdicts(ctx context.Context, names []store.Name) ([]api.Verdict, error) {
	request := &api.JudgeRequest{Caller: s.caller}
	for _, name := range names {
		request.Copies = append(request.Copies, copyOf(name))
	}
	response, err := s.fleet.Judge(ctx, request)
	if err != nil {
		return nil, err
	}
	if len(response.Verdicts) != len(names) {
		return nil, fmt.Errorf("got %d verdicts on %d copies", len(response.Verdicts), len(names))
	}
	return response.Verdicts, nil
}

// actOnVerdicts has copies that are not in the trash judged. It trashes the dead ones,
// schedules a resweep for those that the leader cannot judge yet, and offers it those that
// it asks for.
func (w *sweeper) actOnVerdicts(ctx context.Context, names []store.Name) error {
	verdicts, err := w.askVerdicts(ctx, names)
	if err != nil {
		return err
	}
	var dead []store.Name
	var offers []*api.Offer
	for i, name := range names {
		switch verdicts[i] {
		case api.Verdict_VERDICT_DEAD:
			dead = append(dead, name)
		case api.Verdict_VERDICT_LATER:
			w.resweeps.add(name.Stripe, time.Now())
		case api.Verdict_VERDICT_OFFER:
			offers = w.appendOffer(offers, name)
		}
	}
	if err := w.trash.moveToTrash(dead); err != nil {
		w.log.Warn("could not move some dead blocks to the trash", "error", err)
		for _, name := range dead {
			w.resweeps.add(name.Stripe, time.Now())
		}
	}
	if len(offers) > 0 {
		_, err = w.fleet.Adopt(ctx, &api.AdoptRequest{Caller: w.caller, Offers: offers})
	}
	return err
}

// appendOffer adds an offer of a copy, if the copy is good to the last byte. The check is
// needed because the copy may take the place of another good one.
func (w *sweeper) appendOffer(offers []*api.Offer, name store.Name) []*api.Offer {
	reader, err := w.store.OpenByName(name)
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
