package diskwatch

import "time"

const (
	tickLength = 250 * time.Millisecond
	// stalledAfter is how old a call must be for new work to prefer another disk.
	stalledAfter = time.Second
	// lateAfter is how old a call must be to count toward slowness. It is also how long a
	// writer waits for one disk.
	lateAfter = 2 * time.Second

	// Each tick of a call that turns out late adds latePoints, and each other tick takes one
	// off. A disk is slow from slowPoints, which is nine seconds of such calls, until it is
	// back at 0.
	latePoints = 4
	slowPoints = 36 * latePoints
)

// history has the calls that are running on a disk, and the verdict on it. It reads no clock.
type history struct {
	hungAfter time.Duration

	now      time.Duration         // the ticks that have counted
	running  map[time.Duration]int // how many calls, by when they began
	lastSync time.Duration         // when a sync last ended
	points   int
	wasLate  bool // at the last tick
	slow     bool
	hung     bool
}

// begin notes a new call, and returns the value to pass to end.
func (h *history) begin() time.Duration {
	h.running[h.now]++
	return h.now
}

// end notes that a call has returned. A disk is no longer hung once all its late calls have.
func (h *history) end(began time.Duration, synced bool) {
	h.running[began]--
	if h.running[began] == 0 {
		delete(h.running, began)
	}
	if synced {
		h.lastSync = h.now
	}
	if h.hung && h.oldest() < lateAfter {
		h.hung = false
	}
}

// oldest returns the age of the oldest running call, or 0 if there is none.
func (h *history) oldest() (age time.Duration) {
	for began := range h.running {
		age = max(age, h.now-began)
	}
	return age
}

// tick advances the time. A disk is hung if a call has waited for hungAfter, and no sync has
// ended meanwhile. Other calls prove nothing, since the cache may have answered them.
func (h *history) tick() {
	h.now += tickLength
	age := h.oldest()
	if min(age, h.now-h.lastSync) >= h.hungAfter {
		h.hung = true
	}
	switch {
	case h.hung:
		h.points = 0 // One long stall does not make it slow afterwards.
	case age >= lateAfter && h.wasLate:
		h.points = min(h.points+latePoints, slowPoints)
	case age >= lateAfter:
		h.points = min(h.points+int(lateAfter/tickLength)*latePoints, slowPoints)
	default:
		h.points = max(h.points-1, 0)
	}
	h.wasLate = age >= lateAfter
	h.slow = h.points >= slowPoints || h.slow && h.points > 0
}

// needsTicks reports whether time can still change the verdict.
func (h *history) needsTicks() bool { return len(h.running) > 0 || h.points > 0 }
