package diskwatch

import (
	"errors"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

const hungAfter = 8 * time.Second

// The tests run on the clock of package synctest, so a sleep takes no real time.

func takes(length time.Duration) func() error {
	return func() error { time.Sleep(length); return nil }
}

func TestAHungDiskRefusesCallsUntilItAnswers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := New(hungAfter)
		var refused sync.WaitGroup
		for range maxCalls {
			go func() { _ = w.Call(true, takes(time.Minute)) }()
		}
		synctest.Wait()
		refused.Go(func() {
			if err := w.Call(false, takes(0)); !errors.Is(err, ErrHung) {
				t.Errorf("a call that waited its turn got %v", err)
			}
		})
		began := time.Now()
		_, err := RunUnlessHung(w, func() (int, error) { return 1, takes(time.Minute)() })
		if !errors.Is(err, ErrHung) || time.Since(began) != hungAfter || !w.Hung() || !w.Stalled() {
			t.Errorf("after %v: %v", time.Since(began), err)
		}
		refused.Wait()
		time.Sleep(time.Minute)
		if err := w.Call(false, takes(0)); err != nil || w.Hung() || w.Slow() || w.Stalled() {
			t.Errorf("after it has answered: %v, slow %v", err, w.Slow())
		}
	})
}

func TestVerdicts(t *testing.T) {
	for name, c := range map[string]struct {
		syncTakes, readTakes time.Duration
		slow, hung           bool
	}{
		"sound":                           {10 * time.Millisecond, 10 * time.Millisecond, false, false},
		"busy":                            {1900 * time.Millisecond, time.Second, false, false},
		"slow":                            {3 * time.Second, 10 * time.Millisecond, true, false},
		"one read is stuck, and it syncs": {time.Second, time.Hour, true, false},
		"only the cache answers":          {time.Hour, 10 * time.Millisecond, false, true},
	} {
		synctest.Test(t, func(t *testing.T) {
			w := New(hungAfter)
			end := time.Now().Add(time.Minute)
			var callers sync.WaitGroup
			for syncs, length := range map[bool]time.Duration{true: c.syncTakes, false: c.readTakes} {
				callers.Go(func() {
					for time.Now().Before(end) {
						_ = w.Observe(syncs, takes(length))
					}
				})
			}
			time.Sleep(15 * time.Second)
			if w.Slow() != c.slow || w.Hung() != c.hung {
				t.Errorf("%s: slow %v, hung %v", name, w.Slow(), w.Hung())
			}
			callers.Wait()
			time.Sleep(time.Minute)
			if w.Slow() || w.Hung() {
				t.Errorf("%s: it has not recovered", name)
			}
		})
	}
}

func TestTimeThatTheProcessDidNotRunIsNotHeldAgainstTheDisk(t *testing.T) {
	w := New(hungAfter)
	w.history.begin()
	for range 10 * hungAfter / tickLength {
		w.mu.Lock()
		w.tickSetAt = time.Now().Add(-time.Second)
		w.mu.Unlock()
		w.tick()
	}
	if w.Stalled() || w.Slow() || w.Hung() {
		t.Error("the disk is blamed")
	}
	w.end(0, false)
}
