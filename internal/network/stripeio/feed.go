package stripeio

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/d3store/d3store/internal/base/blockformat"
	"github.com/d3store/d3store/internal/network/blockio"
)

const lookEvery = 100 * time.Millisecond

var errSlow = errors.New("it is too slow")

type cell struct {
	frame *blockformat.Frame
	data  []byte
	err   error
}

// blockPrefetcher reads one stream a little ahead, so that the reader can wait on it with a
// clock and see how the others are doing.
type blockPrefetcher struct {
	index    int
	canAvoid bool // there is another way to its bytes
	stream   *blockio.Stream
	cancel   context.CancelFunc
	cells    chan cell
	ahead    atomic.Bool // it has ended, or waits for the reader

	cell   cell // the current one
	err    error
	heldUp time.Duration
	looked time.Time // when heldUp last grew
}

func startPrefetcher(ctx context.Context, index int, stream *blockio.Stream, length, cellBytes int64, canAvoid bool) *blockPrefetcher {
	ctx, cancel := context.WithCancel(ctx)
	f := &blockPrefetcher{index: index, canAvoid: canAvoid, stream: stream, cancel: cancel, cells: make(chan cell, 1)}
	go func() {
		defer close(f.cells)
		for ; length > 0; length -= cellBytes {
			f.ahead.Store(false)
			c := cell{frame: blockformat.NewFrame()}
			c.data = c.frame[:min(length, cellBytes)]
			c.err = stream.Read(c.data)
			f.ahead.Store(true)
			select {
			case f.cells <- c:
			case <-ctx.Done():
				return
			}
			if c.err != nil {
				return
			}
		}
	}()
	return f
}

// next waits for the next cell. After an error, every feed that is to blame has
// its err set.
func (f *blockPrefetcher) next(all []*blockPrefetcher, slowAfter time.Duration) error {
	for began := time.Now(); ; {
		since := time.Now()
		arrived := f.await()
		f.noteWait(all, since)
		// Several nodes may stall together, and then none holds up all the rest.
		stalled := !arrived && time.Since(began) > slowAfter && 3*f.othersAhead(all) >= len(all)-1
		switch {
		case f.canAvoid && (stalled || f.heldUp > slowAfter):
			f.blameLaggards(all)
			return f.err
		case arrived:
			f.err = f.cell.err
			return f.err
		}
	}
}

// noteWait counts a wait against the feed only if all the others were waiting for
// it. While any is still receiving, the client's own link may be the limit. Time
// spent on anything else earns the feed credit back.
func (f *blockPrefetcher) noteWait(all []*blockPrefetcher, since time.Time) {
	if f.othersAhead(all) == len(all)-1 {
		f.heldUp = max(f.heldUp-since.Sub(f.looked), 0) + time.Since(since)
		f.looked = time.Now()
	}
}

func (f *blockPrefetcher) othersAhead(all []*blockPrefetcher) int {
	ahead := 0
	for _, other := range all {
		if other != f && other.ahead.Load() {
			ahead++
		}
	}
	return ahead
}

// blameLaggards takes along the feeds that are just as stuck, as when a whole
// rack stalls, so that they do not cost a second each.
func (f *blockPrefetcher) blameLaggards(all []*blockPrefetcher) {
	for _, other := range all {
		if other == f || other.canAvoid && !other.ahead.Load() && len(other.cells) == 0 {
			other.err = errSlow
		}
	}
}

func (f *blockPrefetcher) await() (arrived bool) {
	timer := time.NewTimer(lookEvery)
	defer timer.Stop()
	select {
	case c, open := <-f.cells:
		if f.cell = c; !open {
			f.cell.err = context.Canceled
		}
		return true
	case <-timer.C:
		return false
	}
}

func (f *blockPrefetcher) release() {
	if f.cell.frame != nil {
		f.cell.frame.Release()
	}
	f.cell = cell{}
}

func (f *blockPrefetcher) close() {
	f.cancel()
	f.stream.Close()
	f.release()
}
