package datanode

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/pause"
	"github.com/d3store/d3store/pkg/datanode/internal/store"
)

const (
	checkTrashEvery = 500 * time.Millisecond
	// A trashed copy is judged again after each of these waits.
	firstReviewAfter  = 3 * time.Second
	secondReviewAfter = 30 * time.Second
	// maxReviewed bounds the names that wait for one of the reviews. Beyond it, that
	// review walks the whole trash.
	maxReviewed = 1 << 16
)

// trashReviewer has trashed copies judged again, takes back those that are no longer
// dead, and evicts those that have stayed dead for trash-time.
type trashReviewer struct {
	*Server
	reviews [2]*reviewQueue
}

func newTrashReviewer(s *Server) *trashReviewer {
	return &trashReviewer{Server: s, reviews: [2]*reviewQueue{{wait: firstReviewAfter}, {wait: secondReviewAfter}}}
}

// moveToTrash moves copies to the trash, and schedules their reviews.
func (k *trashReviewer) moveToTrash(names []store.Name) error {
	if len(names) == 0 {
		return nil
	}
	err := k.store.Trash(names, time.Now())
	for _, queue := range k.reviews {
		queue.add(names, time.Now())
	}
	return err
}

// onTakenBack follows each copy's return from the trash. A stale reader may have asked
// for a dead copy, and a live one may have been reported absent meanwhile.
func (s *Server) onTakenBack(name store.Name) {
	s.sweeper.addSuspects(name.Stripe)
	s.scrubber.takenBack.add(name.Stripe)
}

// runIndexRefresh runs apart from tend, since it takes long after a start with a large trash.
func (k *trashReviewer) runIndexRefresh(ctx context.Context) {
	for running := true; running; running = pause.For(ctx, checkTrashEvery) {
		if err := k.store.RefreshTrash(ctx); err != nil {
			k.log.Warn("could not read some of the trash", "error", err)
		}
	}
}

func (k *trashReviewer) run(ctx context.Context) {
	for pause.For(ctx, checkTrashEvery) {
		// The heartbeats complain of a leader that cannot be asked.
		if k.reviewDue(ctx, time.Now()) != nil || k.evictExpired(ctx, time.Now()) != nil {
			pause.For(ctx, retryPause)
		}
	}
}

// reviewDue holds the reviews whose time has come. One that fails stays due.
func (k *trashReviewer) reviewDue(ctx context.Context, now time.Time) error {
	for _, queue := range k.reviews {
		names, all := queue.due(now)
		for part := range slices.Chunk(names, judgeBatch) {
			if _, err := k.review(ctx, part); err != nil {
				return err
			}
		}
		if all {
			if err := k.reviewAll(ctx); err != nil {
				return err
			}
		}
		queue.drop(now)
	}
	return nil
}

// reviewAll has every copy in the trash judged.
func (k *trashReviewer) reviewAll(ctx context.Context) error {
	return k.inBatches(k.store.WalkTrash, func(names []store.Name) error {
		_, err := k.review(ctx, names)
		return err
	})
}

// review has trashed copies judged. It returns those that are still dead, and takes
// back the rest. Its error is that the leader could not be asked.
func (k *trashReviewer) review(ctx context.Context, names []store.Name) (dead []store.Name, err error) {
	verdicts, err := k.askVerdicts(ctx, names)
	if err != nil {
		return nil, err
	}
	var wanted []store.Name
	for i, name := range names {
		if verdicts[i] == api.Verdict_VERDICT_DEAD {
			dead = append(dead, name)
		} else {
			wanted = append(wanted, name)
		}
	}
	if err := k.store.TakeBack(wanted); err != nil {
		k.log.Warn("some blocks that are not dead are still in the trash", "error", err)
		k.reviews[1].add(wanted, time.Now())
	}
	return dead, nil
}

// evictExpired evicts one batch after another of the copies that have had their time.
// Their age is by the wall clock, which may have jumped, so each is judged once more.
func (k *trashReviewer) evictExpired(ctx context.Context, now time.Time) error {
	const maxBatches = 16 // so that the reviews get their turn
	deadline := now.Add(-k.eviction.trashTime())
	for range maxBatches {
		names := k.store.Expired(deadline, judgeBatch)
		if len(names) == 0 {
			return nil
		}
		dead, err := k.review(ctx, names)
		if err != nil {
			return err
		}
		if err := k.store.EvictExpired(dead, deadline); err != nil {
			k.log.Warn("could not unlink some of the trash", "error", err)
		}
		if len(names) < judgeBatch {
			return nil
		}
	}
	return nil
}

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
