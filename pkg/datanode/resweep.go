package datanode

import (
	"maps"
	"time"
)

const (
	minResweepWait = 2 * time.Second
	maxResweepWait = 10 * time.Minute
	// Stripes beyond maxSpared wait for the next whole sweep.
	maxResweeps = maxListed / 2
)

// resweepSchedule is the stripes that must be swept again, each less and less often.
type resweepSchedule map[uint64]resweep

type resweep struct {
	wait time.Duration
	due  time.Time // zero once it has been handed to a sweep
}

// add schedules a stripe, unless it is waiting already. A stripe that is spared
// again at its retrial waits twice as long as before.
func (s resweepSchedule) add(stripe uint64, now time.Time) {
	last, known := s[stripe]
	if !last.due.IsZero() || !known && len(s) >= maxResweeps {
		return
	}
	wait := min(max(2*last.wait, minResweepWait), maxResweepWait)
	s[stripe] = resweep{wait: wait, due: now.Add(wait)}
}

// takeDue returns the stripes whose wait is over. Call forgetSettled after sweeping them.
func (s resweepSchedule) takeDue(now time.Time) []uint64 {
	var due []uint64
	for stripe, r := range s {
		if !r.due.After(now) {
			due = append(due, stripe)
			s[stripe] = resweep{wait: r.wait}
		}
	}
	return due
}

// dropFinished drops the stripes that their retrial did not spare again.
func (s resweepSchedule) dropFinished() {
	maps.DeleteFunc(s, func(_ uint64, r resweep) bool { return r.due.IsZero() })
}
