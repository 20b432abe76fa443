package datanode

import (
	"maps"
	"time"
)

const (
	firstRetrial = 2 * time.Second
	lastRetrial  = 10 * time.Minute
	// Stripes beyond maxSpared wait for the next whole sweep.
	maxSpared = maxListed / 2
)

// spared is the stripes that must be swept again, each less and less often.
type spared map[uint64]retrial

type retrial struct {
	wait time.Duration
	due  time.Time // zero once it has been handed to a sweep
}

// add schedules a stripe, unless it is waiting already. A stripe that is spared
// again at its retrial waits twice as long as before.
func (s spared) add(stripe uint64, now time.Time) {
	last, known := s[stripe]
	if !last.due.IsZero() || !known && len(s) >= maxSpared {
		return
	}
	wait := min(max(2*last.wait, firstRetrial), lastRetrial)
	s[stripe] = retrial{wait: wait, due: now.Add(wait)}
}

// takeDue returns the stripes whose wait is over. Call forgetSettled after sweeping them.
func (s spared) takeDue(now time.Time) []uint64 {
	var due []uint64
	for stripe, r := range s {
		if !r.due.After(now) {
			due = append(due, stripe)
			s[stripe] = retrial{wait: r.wait}
		}
	}
	return due
}

// forgetSettled drops the stripes that their retrial did not spare again.
func (s spared) forgetSettled() {
	maps.DeleteFunc(s, func(_ uint64, r retrial) bool { return r.due.IsZero() })
}
