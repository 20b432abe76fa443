package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/app/cli"
	"github.com/d3store/d3store/internal/base/units"
	"github.com/d3store/d3store/internal/network/leader"
)

const (
	// Polls slow down as the wait grows, but never to more than a hundredth of
	// it, so that the time reported is that accurate.
	firstPoll   = 50 * time.Millisecond
	slowestPoll = time.Second
	// leaderPatience is how long the metaservers may be without a leader.
	leaderPatience = 2 * time.Minute
	// stuckPatience is how long a dead end must last to be believed: a node that
	// has just come back may be about to clear it.
	stuckPatience = time.Second
	// stallPatience is how long nothing may move. It outlasts the default
	// repair-after.
	stallPatience = 15 * time.Minute
)

// waitFlags are the flags of a verb that sets blocks moving.
type waitFlags struct {
	wait    bool
	timeout time.Duration
}

func (w *waitFlags) add(flags *pflag.FlagSet, until string) {
	flags.BoolVar(&w.wait, "wait", false, "wait until "+until+", and report the traffic")
	flags.Var(cli.Duration(&w.timeout, ""), "timeout", "with --wait, fail after this long; the work goes on")
}

// goal is what a verb waits for.
type goal struct {
	label string
	// named are the nodes that the verb was given.
	named []string
	// counter picks the work that the verb reports, and before is its value when
	// the verb took effect.
	counter func(*api.RepairStatus) *api.Work
	before  *api.Work
	began   time.Time
	timeout time.Duration
	// check returns an error if the goal cannot be reached without the operator.
	check func(*api.StatusResponse) (reached bool, deadEnd error)
}

// await polls until the goal is reached, and returns the work that it took.
func (a *app) await(ctx context.Context, g goal) (work, error) {
	if g.timeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeoutCause(ctx, g.timeout, fmt.Errorf(
			"not done after %s; the work goes on, and `d3ctl repair status` shows it", units.FormatDuration(g.timeout)))
		defer cancel()
	}
	now := time.Now()
	w := waiter{app: a, goal: g, bar: a.bytesBar(g.label, 0), heard: now, hopeful: now, stirred: now, said: map[string]bool{}}
	defer w.bar.end()
	for {
		status, err := a.admin.Status(ctx, &api.StatusRequest{})
		reached, err := w.observe(status, err, time.Now())
		if reached {
			return workBetween(g.before, g.counter(status.Repair), status.Nodes, g.named, time.Since(g.began)), nil
		}
		if err == nil {
			err = pause(ctx, min(max(firstPoll, time.Since(g.began)/100), slowestPoll))
		}
		if ctx.Err() != nil {
			return work{}, context.Cause(ctx)
		} else if err != nil {
			return work{}, err
		}
	}
}

// waiter decides, from one answer after another, whether to go on waiting.
type waiter struct {
	app  *app
	goal goal
	bar  *progress
	// When a leader last answered, there was last no dead end, and a byte last moved.
	heard, hopeful, stirred time.Time
	moved                   int64
	said                    map[string]bool
}

func (w *waiter) observe(status *api.StatusResponse, err error, now time.Time) (reached bool, _ error) {
	if err != nil {
		if errors.Is(err, leader.ErrUnreachable) && now.Sub(w.heard) < leaderPatience {
			w.sayOnce("no metaserver leads; still waiting")
			return false, nil
		}
		return false, err
	}
	w.heard = now
	r := status.Repair
	if moved := bytesSoFar(r); moved != w.moved || r.GetPaused() {
		w.moved, w.stirred = moved, now
	}

	var deadEnd error
	if !status.Surveying {
		if reached, deadEnd = w.goal.check(status); reached {
			return true, nil
		}
		done := w.goal.counter(r).GetBytes() - w.goal.before.GetBytes()
		w.bar.set(done, done+r.GetLeftBytes())
		if r.GetPaused() {
			w.sayOnce("repair is paused; waiting for `d3ctl repair resume`")
		} else if !isBusy(r) && r.GetWaiting() > 0 && deadEnd == nil {
			w.sayOnce("some stripes wait for a down node to return, or for repair-after to pass")
		}
	}
	switch {
	case deadEnd == nil:
		w.hopeful = now
	case now.Sub(w.hopeful) > stuckPatience:
		return false, withAdvice(deadEnd, status)
	}
	if now.Sub(w.stirred) > stallPatience {
		return false, withAdvice(fmt.Errorf("nothing has moved for %s; the cluster keeps trying", units.FormatDuration(stallPatience)), status)
	}
	return false, nil
}

// bytesSoFar changes whenever any work advances.
func bytesSoFar(r *api.RepairStatus) int64 {
	bytes := r.GetRebuilt().GetBytes() + r.GetMoved().GetBytes()
	for _, link := range r.GetLinks() {
		bytes += link.UpBytes
	}
	return bytes
}

func (w *waiter) sayOnce(text string) {
	if !w.said[text] {
		w.said[text] = true
		w.app.warn("%s", text)
	}
}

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

func pause(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(d):
		return nil
	}
}

// blocksOn counts the blocks that the named nodes hold.
func blocksOn(status *api.StatusResponse, ids []string) (blocks int64) {
	for _, node := range status.Nodes {
		if slices.Contains(ids, node.Id) {
			blocks += node.Blocks
		}
	}
	return blocks
}

// migration is the goal of sending every block home. Stripes may stay off their
// slots for a failed node, which the operator knows of, but not for one that is
// supposed to be in service.
func migration(before *api.Work, named []string, timeout time.Duration) goal {
	return goal{
		label: "move", named: named, counter: (*api.RepairStatus).GetMoved, before: before, began: time.Now(), timeout: timeout,
		check: func(status *api.StatusResponse) (bool, error) {
			if isBusy(status.Repair) {
				return false, nil
			}
			if misplaced, obstacles := status.Stripes.GetMisplaced(), unwritable(status); misplaced > 0 && obstacles != "" {
				return false, fmt.Errorf("%s cannot go home while %s; they will move once that is put right",
					count(misplaced, "stripe"), obstacles)
			}
			return true, nil
		},
	}
}

// unwritable says which nodes of the layout are in service but can take no block.
func unwritable(status *api.StatusResponse) string {
	var obstacles []string
	for _, node := range status.Nodes {
		switch {
		case !node.InLayout:
		case node.State == "down":
			obstacles = append(obstacles, node.Id+" is down")
		case node.State == "up" && node.Full:
			obstacles = append(obstacles, node.Id+" is full")
		}
	}
	return strings.Join(obstacles, " and ")
}
