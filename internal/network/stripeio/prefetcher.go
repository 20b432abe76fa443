package stripeio

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/d3store/d3store/internal/base/blockformat"
	"github.com/d3store/d3store/internal/network/blockio"
)

// compareEvery is how often a reader that waits for one stream compares it with the others.
const compareEvery = 100 * time.Millisecond

var errSlow = errors.New("it is too slow")

// cell is one block's share of a row, or the error of reading it.
type cell struct {
	frame *blockformat.Frame // holds data
	data  []byte
	err   error
}

// blockPrefetcher reads one stream a cell ahead, on a goroutine of its own. That lets the
// reader wait for it with a time limit, and see meanwhile how the other streams are doing.
type blockPrefetcher struct {
	index    int  // of the block, or summedBlock
	canAvoid bool // there is another way to its bytes
	stream   *blockio.Stream
	cancel   context.CancelFunc
	cells    chan cell
	ahead    atomic.Bool // it has ended, or waits for the reader

	// The rest belongs to the reader's goroutine.
	current  cell
	err      error         // why the reader has given up on it
	heldUp   time.Duration // how long it has lately kept all the others waiting
	heldUpAt time.Time     // when heldUp last grew
}

func startPrefetcher(ctx context.Context, index int, stream *blockio.Stream, length, cellBytes int64, canAvoid bool) *blockPrefetcher {
	ctx, cancel := context.WithCancel(ctx)
	p := &blockPrefetcher{index: index, canAvoid: canAvoid, stream: stream, cancel: cancel, cells: make(chan cell, 1)}
	go p.run(ctx, length, cellBytes)
	return p
}

func (p *blockPrefetcher) run(ctx context.Context, length, cellBytes int64) {
	defer close(p.cells)
	for left := length; left > 0; left -= cellBytes {
		p.ahead.Store(false)
		c := cell{frame: blockformat.NewFrame()}
		c.data = c.frame[:min(left, cellBytes)]
		c.err = p.stream.Read(c.data)
		p.ahead.Store(true)
		select {
		case p.cells <- c:
		case <-ctx.Done():
			return
		}
		if c.err != nil {
			return
		}
	}
}

// next waits for the next cell, and makes it the current one. It gives up on a stream that
// is much slower than the others in all, if that can be avoided. After an error, every
// prefetcher that is at fault has its err set.
func (p *blockPrefetcher) next(all []*blockPrefetcher, slowAfter time.Duration) error {
	began := time.Now()
	for {
		since := time.Now()
		arrived := p.waitBriefly()
		p.noteWait(all, since)
		// Several nodes may stall together, and then none holds up all the rest. So a long
		// wait also counts as soon as a third of the others are ahead.
		stalled := !arrived && time.Since(began) > slowAfter && 3*p.othersAhead(all) >= len(all)-1
		if p.canAvoid && (stalled || p.heldUp > slowAfter) {
			p.giveUpOnSlow(all)
			return p.err
		}
		if arrived {
			p.err = p.current.err
			return p.err
		}
	}
}

// noteWait adds a wait to heldUp if all the others were waiting for this stream too. While
// any is still receiving, the client's own link may be the limit. The time since the last
// such wait is taken off, so that short delays do not add up over a long read.
func (p *blockPrefetcher) noteWait(all []*blockPrefetcher, since time.Time) {
	if p.othersAhead(all) == len(all)-1 {
		p.heldUp = max(p.heldUp-since.Sub(p.heldUpAt), 0) + time.Since(since)
		p.heldUpAt = time.Now()
	}
}

func (p *blockPrefetcher) othersAhead(all []*blockPrefetcher) int {
	ahead := 0
	for _, other := range all {
		if other != p && other.ahead.Load() {
			ahead++
		}
	}
	return ahead
}

// giveUpOnSlow marks this stream as slow, and any other that is just as stuck. When a whole
// rack stalls, its streams would otherwise cost a wait each.
func (p *blockPrefetcher) giveUpOnSlow(all []*blockPrefetcher) {
	p.err = errSlow
	for _, other := range all {
		if other.canAvoid && !other.ahead.Load() && len(other.cells) == 0 {
			other.err = errSlow
		}
	}
}

// waitBriefly takes the next cell if it arrives within compareEvery.
func (p *blockPrefetcher) waitBriefly() (arrived bool) {
	timer := time.NewTimer(compareEvery)
	defer timer.Stop()
	select {
	case c, open := <-p.cells:
		p.current = c
		if !open {
			p.current.err = context.Canceled
		}
		return true
	case <-timer.C:
		return false
	}
}

// release gives back the buffer of the current cell, if there is one.
func (p *blockPrefetcher) release() {
	if p.current.frame != nil {
		p.current.frame.Release()
	}
	p.current = cell{}
}

func (p *blockPrefetcher) close() {
	p.cancel()
	p.stream.Close()
	p.release()
}
