//go:build history

package upgrade

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/d3store/d3store/e2e/internal/rig"
	"github.com/d3store/d3store/internal/base/pause"
	"github.com/d3store/d3store/internal/testkit/await"
)

const (
	workersPerRoute = 2
	// Each worker overwrites and deletes this many keys. It also writes keys that it
	// never changes, whose bytes have to last through all that follows.
	changingKeys = 8
	// betweenRounds leaves the servers some of a small machine.
	betweenRounds = 20 * time.Millisecond
)

// Most objects share a stripe, and the largest takes several.
var objectSizes = []int{0, 1, 100, 4 << 10, 4 << 10, 4 << 10, 70_000, 70_000, 1<<20 + 1}

// traffic reads, writes and deletes until it is stopped. Any request that fails, and
// any wrong byte, fails the test.
type traffic struct {
	t       *testing.T
	workers []*worker
	cancel  context.CancelFunc
	running sync.WaitGroup
}

// worker is the only writer of its keys, so it knows what each must hold.
type worker struct {
	name   string
	route  route
	random *rand.Rand
	keys   []string
	// stored has no entry for a key that is deleted.
	stored   map[string]rig.Object
	requests atomic.Int64
}

func startTraffic(t *testing.T, routes map[string]route) *traffic {
	ctx, cancel := context.WithCancel(context.Background())
	tr := &traffic{t: t, cancel: cancel}
	t.Cleanup(tr.stop)
	for name, r := range routes {
		for i := range workersPerRoute {
			w := &worker{name: fmt.Sprint(name, i), route: r, random: rand.New(rand.NewPCG(*seed, uint64(i))), stored: map[string]rig.Object{}}
			tr.workers = append(tr.workers, w)
			tr.running.Go(func() {
				for pause.For(ctx, betweenRounds) {
					if err := w.round(); err != nil {
						t.Errorf("at %s, worker %s: %v", time.Now().Format(time.TimeOnly), w.name, err)
						return
					}
				}
			})
		}
	}
	return tr
}

// round changes a key, reads it, and reads an older one.
func (w *worker) round() error {
	key := fmt.Sprintf("%s/lasting/%d", w.name, len(w.keys))
	changing := w.random.IntN(4) > 0
	if changing {
		key = fmt.Sprintf("%s/changing/%d", w.name, w.random.IntN(changingKeys))
	}
	if !slices.Contains(w.keys, key) {
		w.keys = append(w.keys, key)
	}
	change := w.put
	if changing && w.random.IntN(3) == 0 {
		change = w.remove
	}
	if err := change(key); err != nil {
		return fmt.Errorf("change %s: %w", key, err)
	}
	return errors.Join(w.check(w.route, key), w.check(w.route, w.keys[w.random.IntN(len(w.keys))]))
}

func (w *worker) put(key string) error {
	defer w.requests.Add(1)
	object := rig.Object{Key: key, Seed: w.random.Uint64(), Size: int64(objectSizes[w.random.IntN(len(objectSizes))])}
	w.stored[key] = object
	return w.route.put(key, rig.Bytes(object.Seed, int(object.Size)))
}

func (w *worker) remove(key string) error {
	defer w.requests.Add(1)
	delete(w.stored, key)
	return w.route.remove(key)
}

func (w *worker) check(r route, key string) error {
	defer w.requests.Add(1)
	want, exists := w.stored[key]
	got, err := r.get(key)
	switch {
	case !exists && errors.Is(err, errNoKey):
		return nil
	case err != nil:
		return fmt.Errorf("get %s: %w", key, err)
	case !exists:
		return fmt.Errorf("%s was deleted, and is back", key)
	case !bytes.Equal(got, rig.Bytes(want.Seed, int(want.Size))):
		return fmt.Errorf("%s has wrong bytes", key)
	}
	return nil
}

// awaitMore returns once every worker has used the cluster as it now is.
func (tr *traffic) awaitMore() {
	const requestsEach = 15
	tr.t.Helper()
	var goals []int64
	for _, w := range tr.workers {
		goals = append(goals, w.requests.Load()+requestsEach)
	}
	await.NoError(tr.t, func() error {
		if tr.t.Failed() {
			tr.t.FailNow()
		}
		for i, w := range tr.workers {
			if w.requests.Load() < goals[i] {
				return fmt.Errorf("worker %s is held up", w.name)
			}
		}
		return nil
	})
}

func (tr *traffic) stop() {
	tr.cancel()
	tr.running.Wait()
}

// stopAndReadBack reads every key that was ever written, by each route.
func (tr *traffic) stopAndReadBack(routes map[string]route) {
	tr.t.Helper()
	tr.stop()
	for _, w := range tr.workers {
		tr.t.Logf("worker %s made %d requests on %d keys", w.name, w.requests.Load(), len(w.keys))
		for _, key := range w.keys {
			for _, r := range routes {
				rig.Must(tr.t, w.check(r, key))
			}
		}
	}
}
