package datanode

import (
	"maps"
	"time"
)

const (
	minResweepWait = 2 * time.Second
	maxResweepWait = 10 * time.Minute
	// maxResweeps bounds a schedule. Further stripes wait for the next whole sweep.
	maxResweeps = maxListed / 2
)

// resweepSchedule has the stripes that a sweep could not finish with, and when to sweep
// each of them again.
type resweepSchedule map[uint64]resweep

type resweep struct {
	wait time.Duration
	due  time.Time // zero once it has been handed to a sweep
}

// add schedules a stripe, unless it is waiting already. A stripe that is added again
// during its resweep waits twice as long as before.
func (s resweepSchedule) add(stripe uint64, now time.Time) {
	last, known := s[stripe]
	waiting := !last.due.IsZero()
	full := !known && len(s) >= maxResweeps
	if waiting || full {
		return
	}
	wait := min(max(2*last.wait, minResweepWait), maxResweepWait)
	s[stripe] = resweep{wait: wait, due: now.Add(wait)}
}

// takeDue returns the stripes whose wait is over. Call dropFinished after sweeping them.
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

// dropFinished forgets the stripes that were not added again during their resweep.
func (s resweepSchedule) dropFinished() {
	maps.DeleteFunc(s, func(_ uint64, r resweep) bool { return r.due.IsZero() })
}
