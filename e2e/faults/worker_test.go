//go:build netns

package faults

import (
	"context"
	"fmt"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/d3store/d3store/internal/base/pause"
)

// mostRest between a worker's steps keeps a run light enough to share a machine.
const mostRest = 700 * time.Millisecond

// worker is a client that draws its steps from the seed.
type worker struct {
	caller
	rng *rand.Rand
}

func (w *workload) newWorker(seed uint64, number int) *worker {
	const afterLanes = 100
	return &worker{caller{workload: w, number: number}, rand.New(rand.NewPCG(seed, uint64(afterLanes+number)))}
}

func (w *worker) run(ctx context.Context) {
	steps := []func(context.Context) error{
		w.overwrite, w.overwrite, w.overwrite, w.swap, w.putInParts, w.putTogether, w.putOnce, w.copyOver, w.deleteOne,
		w.getWhole, w.getWhole, w.getWhole, w.getWhole, w.getWhole, w.getRange, w.getRange, w.getRange, w.listSome, w.listSome,
	}
	for pause.For(ctx, w.upTo(mostRest)) && !w.TB.Failed() {
		// Some callers give up in mid-call, and some in the middle of a fault.
		timeout := callTimeout
		if w.rng.IntN(10) == 0 {
			timeout = w.upTo(pick(w.rng, 30*time.Millisecond, 2*time.Second))
		}
		call, cancel := context.WithTimeout(context.Background(), timeout)
		w.route = pick(w.rng, w.routes...)
		_ = pick(w.rng, steps...)(call) // The journal has it.
		cancel()
	}
}

func (w *worker) upTo(most time.Duration) time.Duration {
	return time.Duration(w.rng.Int64N(int64(most)))
}

func (w *worker) hotKey() string { return pick(w.rng, w.keysUnder(hotPrefix)...) }

func (w *worker) anyKey() string {
	return pick(w.rng, w.keysUnder(pick(w.rng, hotPrefix, hotPrefix, oncePrefix))...)
}

// size is mostly small, often a few stripes, and now and then too large to be packed.
func (w *worker) size() int {
	switch roll := w.rng.IntN(100); {
	case roll < 2:
		return 0
	case roll < 80:
		return w.rng.IntN(16 << 10)
	case roll < 95:
		return w.rng.IntN(500 << 10)
	}
	return 1<<20 + w.rng.IntN(400<<10)
}

func (w *worker) value(size int) value { return w.newValue(w.rng.Uint64(), size, false) }

func (w *worker) overwrite(ctx context.Context) error {
	return w.put(ctx, w.hotKey(), w.value(w.size()), "")
}

func (w *worker) swap(ctx context.Context) error {
	key, v := w.hotKey(), w.value(w.size())
	seen, err := w.stat(ctx, key)
	if err != nil {
		return err
	}
	return w.put(ctx, key, v, seen.etag)
}

func (w *worker) putInParts(ctx context.Context) error {
	return w.upload(ctx, w.hotKey(), w.newValue(w.rng.Uint64(), w.size(), true))
}

// putTogether has objects share a stripe, one of which outlives the others.
func (w *worker) putTogether(ctx context.Context) error {
	var puts sync.WaitGroup
	for _, key := range []string{w.hotKey(), w.newKey(), w.hotKey(), w.hotKey()} {
		v := w.value(w.rng.IntN(8 << 10))
		puts.Go(func() { _ = w.put(ctx, key, v, "") })
	}
	puts.Wait()
	return nil
}

// putOnce keeps its objects smaller, since every repair of the run has to move them.
func (w *worker) putOnce(ctx context.Context) error {
	key := w.newKey()
	if err := w.put(ctx, key, w.value(w.size()/8), absent); err != nil {
		return err
	}
	return w.get(ctx, key, 0, -1)
}

func (w *worker) copyOver(ctx context.Context) error {
	from, to := w.anyKey(), w.hotKey()
	seen, err := w.stat(ctx, from)
	if err != nil || seen.etag == absent || from == to {
		return err
	}
	return w.copy(ctx, from, seen.etag, to)
}

func (w *worker) deleteOne(ctx context.Context) error { return w.remove(ctx, w.hotKey()) }

func (w *worker) getWhole(ctx context.Context) error { return w.get(ctx, w.anyKey(), 0, -1) }

func (w *worker) getRange(ctx context.Context) error {
	key, start, share := w.anyKey(), w.rng.Float64(), w.rng.Float64()
	seen, err := w.stat(ctx, key)
	if err != nil || seen.size == 0 {
		return err
	}
	return w.get(ctx, key, int64(start*float64(seen.size)), 1+int64(share*share*float64(seen.size)))
}

func (w *worker) listSome(ctx context.Context) error {
	return w.list(ctx, pick(w.rng, hotPrefix, hotPrefix, fmt.Sprintf("%s%d/", oncePrefix, w.rng.IntN(10))))
}
