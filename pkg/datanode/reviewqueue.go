package datanode

import (
	"slices"
	"sync"
	"time"

	"github.com/d3store/d3store/pkg/datanode/internal/store"
)

// maxReviewed bounds the names in a reviewQueue. Beyond it, the review walks the whole trash.
const maxReviewed = 1 << 16

// reviewQueue holds trashed copies for a fixed wait. It is safe for concurrent use.
type reviewQueue struct {
	wait time.Duration

	mu      sync.Mutex
	entries []queuedReview // the earliest first
	// The first and the last time at which a copy that did not fit is due; zero if
	// there is none.
	overflowFrom, overflowUntil time.Time
}

type queuedReview struct {
	name store.Name
	due  time.Time
}

// add queues copies that were trashed at the given time. If they do not all fit, it notes
// only when they are due.
func (q *reviewQueue) add(names []store.Name, now time.Time) {
	q.mu.Lock()
	defer q.mu.Unlock()
	due := now.Add(q.wait)
	if len(q.entries)+len(names) > maxReviewed {
		if q.overflowFrom.IsZero() {
			q.overflowFrom = due
		}
		q.overflowUntil = due
		return
	}
	for _, name := range names {
		q.entries = append(q.entries, queuedReview{name, due})
	}
}

// due returns the copies whose wait is over, and whether that includes some that
// did not fit, which only a walk of the trash will find.
func (q *reviewQueue) due(now time.Time) (names []store.Name, all bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for _, entry := range q.entries {
		if !entry.due.After(now) {
			names = append(names, entry.name)
		}
	}
	return names, q.overflowDue(now)
}

func (q *reviewQueue) overflowDue(now time.Time) bool {
	return !q.overflowFrom.IsZero() && !q.overflowFrom.After(now)
}

// drop forgets what due returned for the same time.
func (q *reviewQueue) drop(now time.Time) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.entries = slices.DeleteFunc(q.entries, func(entry queuedReview) bool { return !entry.due.After(now) })
	if !q.overflowDue(now) {
		return
	}
	q.overflowFrom = time.Time{}
	if q.overflowUntil.After(now) {
		q.overflowFrom = q.overflowUntil
	}
}
