package diskwatch

import (
	"context"
	"errors"
	"sync"
	"time"
)

// maxCalls is how many calls may run on a disk at once. Further ones wait their turn.
const maxCalls = 64

// ErrHung is the error of a call that was refused, or given up on, because its disk is hung.
var ErrHung = errors.New("the disk does not answer")

// Watcher watches one disk. It is safe for concurrent use, and needs no closing: it has a
// timer only while calls are running, and for a short while after.
type Watcher struct {
	turns chan struct{} // has one entry for each running call

	mu        sync.Mutex
	history   history
	tickSetAt time.Time // zero while no tick is due
	untilHung context.Context
	endWaits  context.CancelFunc
}

// New returns a watcher that calls a disk hung once it has not answered for so long.
func New(hungAfter time.Duration) *Watcher {
	w := &Watcher{turns: make(chan struct{}, maxCalls), history: history{hungAfter: hungAfter, running: map[time.Duration]int{}}}
	w.untilHung, w.endWaits = context.WithCancel(context.Background())
	return w
}

// Call runs one call to the disk when its turn comes. It returns ErrHung instead if the disk
// is hung, or becomes so before then. Set syncs for a call that cannot end without the device.
func (w *Watcher) Call(syncs bool, call func() error) error {
	hung := w.UntilHung()
	if hung.Err() != nil {
		return ErrHung
	}
	select {
	case w.turns <- struct{}{}:
	case <-hung.Done():
		return ErrHung
	}
	defer func() { <-w.turns }()
	return w.Observe(syncs, call)
}

// Observe is Call for a call that must be made whatever the disk's state, and waits for no turn.
func (w *Watcher) Observe(syncs bool, call func() error) error {
	began := w.begin()
	defer w.end(began, syncs)
	return call()
}

// RunUnlessHung runs work on another goroutine, and waits for it. If the disk is hung, or
// becomes so, it returns ErrHung. The work may then still be running, so it must share nothing
// with the caller but its result.
func RunUnlessHung[T any](w *Watcher, work func() (T, error)) (T, error) {
	type outcome struct {
		result T
		err    error
	}
	var none T
	hung := w.UntilHung()
	if hung.Err() != nil {
		return none, ErrHung
	}
	done := make(chan outcome, 1)
	go func() {
		result, err := work()
		done <- outcome{result, err}
	}()
	select {
	case o := <-done:
		return o.result, o.err
	case <-hung.Done():
		return none, ErrHung
	}
}

func (w *Watcher) begin() time.Duration {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.tickSetAt.IsZero() {
		w.setTick()
	}
	return w.history.begin()
}

func (w *Watcher) end(began time.Duration, synced bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	wasHung := w.history.hung
	w.history.end(began, synced)
	if wasHung && !w.history.hung {
		w.untilHung, w.endWaits = context.WithCancel(context.Background())
	}
}

// setTick has tick called once. The caller holds mu.
func (w *Watcher) setTick() {
	w.tickSetAt = time.Now()
	time.AfterFunc(tickLength, w.tick)
}

func (w *Watcher) tick() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if onTime := time.Since(w.tickSetAt) < 2*tickLength; onTime {
		w.history.tick()
	}
	if w.history.hung {
		w.endWaits()
	}
	w.tickSetAt = time.Time{}
	if w.history.needsTicks() {
		w.setTick()
	}
}

// UntilHung returns a context that ends when the disk next hangs. It has ended already if the
// disk is hung now.
func (w *Watcher) UntilHung() context.Context {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.untilHung
}

// Hung reports whether the disk has stopped answering.
func (w *Watcher) Hung() bool { return w.UntilHung().Err() != nil }

// Slow reports whether the disk has lately kept calls waiting for seconds, again and again.
func (w *Watcher) Slow() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.history.slow
}

// Stalled reports whether a call has been waiting for a second. It is the first sign of
// trouble, and may well pass.
func (w *Watcher) Stalled() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.history.oldest() >= stalledAfter
}
