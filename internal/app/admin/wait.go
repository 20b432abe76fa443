package admin

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/units"
	"github.com/d3store/d3store/internal/network/leader"
)

const (
	// Polls slow down as the wait grows, but never to more than a hundredth of
	// it, so that the time reported is that accurate.
	firstPoll   = 50 * time.Millisecond
	slowestPoll = time.Second
	// leaderTimeout is how long the metaservers may be without a leader.
	leaderTimeout = 2 * time.Minute
	// stuckGrace is how long a goal must stay stuck before the wait fails: a node that
	// has just come back may be about to free it.
	stuckGrace = time.Second
	// stallTimeout is how long nothing may move. It outlasts the default
	// repair-after.
	stallTimeout = 15 * time.Minute
)

// Observer hears how a wait is going.
type Observer struct {
	// Progress gets the bytes done, and the bytes in all.
	Progress func(done, total int64)
	// Warn gets each reason for a delay, once.
	Warn func(format string, args ...any)
}

// Wait polls until the goal is reached, and returns the work that it took. It fails if
// the cluster needs the operator, or after timeout unless that is 0.
func (c *Connection) Wait(ctx context.Context, g Goal, timeout time.Duration, observer Observer) (Work, error) {
	if timeout > 0 {
		late := fmt.Errorf("not done after %s; the work goes on, and `d3ctl repair status` shows it", units.FormatDuration(timeout))
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeoutCause(ctx, timeout, late)
		defer cancel()
	}
	w := newWaiter(g, observer, time.Now())
	for {
		status, err := c.Admin.Status(ctx, &api.StatusRequest{})
		reached, err := w.observe(status, err, time.Now())
		if reached {
			return workBetween(g.before, g.counter(status.Repair), status.Nodes, g.named, time.Since(g.began)), nil
		}
		if err == nil {
			err = pause(ctx, min(max(firstPoll, time.Since(g.began)/100), slowestPoll))
		}
		if ctx.Err() != nil {
			return Work{}, context.Cause(ctx)
		}
		if err != nil {
			return Work{}, err
		}
	}
}

// waiter decides, from one answer after another, whether to go on waiting.
type waiter struct {
	goal     Goal
	observer Observer

	lastAnswer   time.Time // when a leader last answered
	lastUnstuck  time.Time // when the goal last seemed reachable
	lastProgress time.Time // when a byte last moved
	moved        int64
	warned       map[string]bool
}

func newWaiter(g Goal, observer Observer, now time.Time) *waiter {
	return &waiter{
		goal:         g,
		observer:     observer,
		lastAnswer:   now,
		lastUnstuck:  now,
		lastProgress: now,
		warned:       map[string]bool{},
	}
}

// observe takes the result of one status call, and reports whether the goal is reached.
// An error means that waiting is of no more use.
func (w *waiter) observe(status *api.StatusResponse, err error, now time.Time) (reached bool, _ error) {
	if err != nil {
		if errors.Is(err, leader.ErrUnreachable) && now.Sub(w.lastAnswer) < leaderTimeout {
			w.warnOnce("no metaserver leads; still waiting")
			return false, nil
		}
		return false, err
	}
	w.lastAnswer = now
	r := status.Repair
	if moved := bytesSoFar(r); moved != w.moved || r.GetPaused() {
		w.moved = moved
		w.lastProgress = now
	}

	var stuck error
	if !status.Surveying {
		reached, stuck = w.goal.check(status)
		if reached {
			return true, nil
		}
		done := w.goal.counter(r).GetBytes() - w.goal.before.GetBytes()
		w.observer.Progress(done, done+r.GetLeftBytes())
		if r.GetPaused() {
			w.warnOnce("repair is paused; waiting for `d3ctl repair resume`")
		} else if !IsBusy(r) && r.GetWaiting() > 0 && stuck == nil {
			w.warnOnce("some stripes wait for a down node to return, or for repair-after to pass")
		}
	}
	switch {
	case stuck == nil:
		w.lastUnstuck = now
	case now.Sub(w.lastUnstuck) > stuckGrace:
		return false, withAdvice(stuck, status)
	}
	if now.Sub(w.lastProgress) > stallTimeout {
		return false, withAdvice(fmt.Errorf("nothing has moved for %s; the cluster keeps trying", units.FormatDuration(stallTimeout)), status)
	}
	return false, nil
}

// bytesSoFar returns a sum that changes whenever any work advances.
func bytesSoFar(r *api.RepairStatus) int64 {
	bytes := r.GetRebuilt().GetBytes() + r.GetMoved().GetBytes()
	for _, link := range r.GetLinks() {
		bytes += link.UpBytes
	}
	return bytes
}

func (w *waiter) warnOnce(text string) {
	if !w.warned[text] {
		w.warned[text] = true
		w.observer.Warn("%s", text)
	}
}

// withAdvice adds the cluster's warnings and its last repair error to err.
func withAdvice(err error, status *api.StatusResponse) error {
	errs := []error{err}
	for _, warning := range status.Warnings {
		errs = append(errs, errors.New("  "+warning))
	}
	if last := status.Repair.GetLastError(); last != "" {
		errs = append(errs, errors.New("  The last attempt: "+last))
	}
	return errors.Join(errs...)
}

// pause sleeps for d, or until ctx ends.
func pause(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(d):
		return nil
	}
}
