package datanode

import (
	"context"
	"slices"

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
)

// trashReviewer has trashed copies judged again, takes back those that are no longer
// dead, and evicts those that have stayed dead for trash-time.
type trashReviewer struct {
	*Server
	firstReviews, secondReviews *reviewQueue
}

func newTrashReviewer(s *Server) *trashReviewer {
	return &trashReviewer{
		Server:        s,
		firstReviews:  &reviewQueue{wait: firstReviewAfter},
		secondReviews: &reviewQueue{wait: secondReviewAfter},
	}
}

// moveToTrash moves copies to the trash, and schedules their reviews.
func (r *trashReviewer) moveToTrash(names []store.Name) error {
	if len(names) == 0 {
		return nil
	}
	err := r.store.Trash(names, time.Now())
	r.firstReviews.add(names, time.Now())
	r.secondReviews.add(names, time.Now())
	return err
}

// runIndexRefresh keeps the store's index of the trash filled. It is a loop of its own,
// since it takes long after a start with a large trash.
func (r *trashReviewer) runIndexRefresh(ctx context.Context) {
	for {
		if err := r.store.RefreshTrash(ctx); err != nil {
			r.log.Warn("could not read some of the trash", "error", err)
		}
		if !pause.For(ctx, checkTrashEvery) {
			return
		}
	}
}

// run reviews and evicts the copies whose time has come.
func (r *trashReviewer) run(ctx context.Context) {
	for pause.For(ctx, checkTrashEvery) {
		err := r.reviewDue(ctx, time.Now())
		if err == nil {
			err = r.evictExpired(ctx, time.Now())
		}
		if err != nil {
			// The leader could not be asked, which the heartbeats log.
			pause.For(ctx, retryPause)
		}
	}
}

// reviewDue runs the reviews whose time has come. One that fails stays due.
func (r *trashReviewer) reviewDue(ctx context.Context, now time.Time) error {
	for _, queue := range []*reviewQueue{r.firstReviews, r.secondReviews} {
		names, all := queue.due(now)
		for part := range slices.Chunk(names, judgeBatch) {
			if _, err := r.review(ctx, part); err != nil {
				return err
			}
		}
		if all {
			if err := r.reviewAll(ctx); err != nil {
				return err
			}
		}
		queue.drop(now)
	}
	return nil
}

// reviewAll has every copy in the trash judged.
func (r *trashReviewer) reviewAll(ctx context.Context) error {
	return r.inBatches(r.store.WalkTrash, func(names []store.Name) error {
		_, err := r.review(ctx, names)
		return err
	})
}

// review has trashed copies judged. It returns those that are still dead, and takes
// back the rest. Its error is that the leader could not be asked.
func (r *trashReviewer) review(ctx context.Context, names []store.Name) (dead []store.Name, err error) {
	verdicts, err := r.askVerdicts(ctx, names)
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
	if err := r.store.TakeBack(wanted); err != nil {
		r.log.Warn("some blocks that are not dead are still in the trash", "error", err)
		r.secondReviews.add(wanted, time.Now())
	}
	return dead, nil
}

// evictExpired evicts one batch after another of the copies that have had their time.
// Their age is by the wall clock, which may have jumped, so each is judged once more.
func (r *trashReviewer) evictExpired(ctx context.Context, now time.Time) error {
	const maxBatches = 16 // so that the reviews get their turn
	deadline := now.Add(-r.eviction.trashTime())
	for range maxBatches {
		names := r.store.Expired(deadline, judgeBatch)
		if len(names) == 0 {
			return nil
		}
		dead, err := r.review(ctx, names)
		if err != nil {
			return err
		}
		if err := r.store.EvictExpired(dead, deadline); err != nil {
			r.log.Warn("could not unlink some of the trash", "error", err)
		}
		if len(names) < judgeBatch {
			return nil
		}
	}
	return nil
}
