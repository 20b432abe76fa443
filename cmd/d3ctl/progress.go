package main

import (
	"fmt"
	"sync"
	"time"

	"github.com/schollz/progressbar/v3"

	"github.com/d3store/d3store/internal/base/units"
)

const (
	// Work that ends sooner than this shows no bar.
	progressDelay = 300 * time.Millisecond
	redrawEvery   = 100 * time.Millisecond
)

// progress is a bar on standard error, drawn only on a terminal. It is safe for
// concurrent use.
type progress struct {
	out     *output
	label   string
	inBytes bool
	began   time.Time

	mu          sync.Mutex
	done, total int64
	bar         *progressbar.ProgressBar
	drawn       time.Time
	ended       bool
}

// bytesBar starts a bar over a number of bytes; 0 is an unknown number.
func (a *app) bytesBar(label string, total int64) *progress {
	return &progress{out: a.stderr, label: label, inBytes: true, total: total, began: time.Now()}
}

// countBar is bytesBar for things other than bytes.
func (a *app) countBar(label string, total int64) *progress {
	return &progress{out: a.stderr, label: label, total: total, began: time.Now()}
}

// Write counts bytes that have been moved.
func (p *progress) Write(data []byte) (int, error) {
	p.add(int64(len(data)))
	return len(data), nil
}

func (p *progress) add(n int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.done += n
	p.draw()
}

// Set replaces the amount done and the total.
func (p *progress) Set(done, total int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.done = done
	p.total = total
	p.draw()
}

// count returns how much has been done.
func (p *progress) count() int64 {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.done
}

// draw redraws the bar, if it is time to. It is called with mu held.
func (p *progress) draw() {
	if !p.out.terminal || p.ended || time.Since(p.began) < progressDelay || time.Since(p.drawn) < redrawEvery {
		return
	}
	p.drawn = time.Now()
	// The library takes -1 for an unknown total, and stops for good on reaching
	// a known one, although ours may still grow.
	total := int64(-1)
	if p.total > 0 {
		total = max(p.total, p.done+1)
	}
	if p.bar == nil || (total < 0) != (p.bar.GetMax64() < 0) {
		p.bar = progressbar.NewOptions64(total,
			progressbar.OptionSetWriter(p.out),
			progressbar.OptionSetWidth(12),
			progressbar.OptionSetPredictTime(false),
			progressbar.OptionSetElapsedTime(false),
			progressbar.OptionShowDescriptionAtLineEnd(),
			progressbar.OptionSetSpinnerChangeInterval(0),
		)
	} else if total > 0 && total != p.bar.GetMax64() {
		p.bar.ChangeMax64(total)
	}
	_ = p.bar.Set64(p.done) // The work matters more than its picture.
	// Padded to the 80th column, to cover a longer caption from before.
	p.bar.Describe(fmt.Sprintf("%-57s", p.caption(time.Since(p.began))))
}

// caption returns the text beside the bar: the amount, the rate and the time left. It
// works out the rate itself, because the library times from its first drawing, and would
// credit that instant with everything done before it.
func (p *progress) caption(elapsed time.Duration) string {
	amount := units.FormatNumber[int64]
	if p.inBytes {
		amount = units.FormatSize
	}
	text := p.label + " " + amount(p.done)
	if p.total > 0 {
		text += " of " + amount(p.total)
	}
	rate := float64(p.done) / elapsed.Seconds()
	if p.inBytes {
		text += ", " + units.FormatRate(rate)
	}
	if p.done > 0 && p.total > p.done {
		text += ", " + formatSeconds(float64(p.total-p.done)/rate) + " left"
	}
	return text
}

// erase takes the bar off the screen until its next step.
func (p *progress) erase() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.bar != nil && !p.ended {
		fmt.Fprint(p.out, "\r\x1b[K")
	}
}

// End takes the bar off the screen for good.
func (p *progress) End() {
	p.erase()
	p.mu.Lock()
	defer p.mu.Unlock()
	p.ended = true
}
