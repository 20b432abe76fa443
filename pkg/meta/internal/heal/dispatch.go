package heal

import (
	"context"
	"errors"
	"time"

	"github.com/d3store/d3store/internal/base/stripeinfo"
	"github.com/d3store/d3store/pkg/meta/internal/state"
	"github.com/d3store/d3store/pkg/repair"
)

const (
	// window is how many planned jobs the scheduler may choose among.
	window = 1024

	// Work starts with a few streams on each link, and adds the rest over rampUp.
	// All at once, they would all be connecting and none sending.
	firstShare = 0.4
	rampUp     = 1500 * time.Millisecond

	firstRetry = 500 * time.Millisecond
	lastRetry  = 30 * time.Second
	// After this many failures a plan's targets are avoided: the same plan would
	// meet the same one-way partition or sick disk again.
	failuresBeforeAvoiding = 2
)

// setback is a stripe's run of failed attempts.
type setback struct {
	failures int
	retryAt  time.Time // zero once it has passed
	targets  []string
	err      error
}

func (s *setback) holds() bool { return s != nil && !s.retryAt.IsZero() }

func (s *setback) avoid() []string {
	if s == nil || s.failures < failuresBeforeAvoiding {
		return nil
	}
	return s.targets
}

// fillWindow plans queued stripes. A full window still admits stripes that are
// in more danger than some in it, at the cost of the safest.
func (h *Healer) fillWindow(ctx context.Context, tx *state.Tx) {
	safest := 0
	for _, j := range h.jobs {
		if j.cancel == nil {
			safest = max(safest, j.margin)
		}
	}
	// Topping it up in gulps keeps the reservations to a few Raft entries.
	below := moveMargin + 1
	if h.scheduler.Waiting() > window*3/4 {
		below = safest
	}
	var fresh []*job
	for range window / 2 {
		id, ok := h.ledger.pop(below)
		if !ok {
			break
		}
		if j := h.planJob(tx, id); j != nil {
			fresh = append(fresh, j)
		}
	}
	h.book(ctx, fresh)
	if h.scheduler.Waiting() > 2*window {
		h.withdraw(func(j *job) bool { return j.margin == safest })
	}
	if h.ledger.inStage[queued] > 0 && h.scheduler.Waiting() <= window*3/4 {
		h.goAgain()
	}
}

// planJob returns nil if the stripe has nothing to do for now.
func (h *Healer) planJob(tx *state.Tx, id uint64) *job {
	stripe := tx.Stripe(id)
	n := h.review(tx, id, stripe)
	e, troubled := h.ledger.entries[id]
	if !troubled || e.stage != queued {
		return nil
	}
	plan, rebuilds, err := h.outlook.plan(stripe, n, h.setbacks[id].avoid())
	switch {
	case err == nil:
		j := &job{stripe: stripe, need: n, plan: plan, rebuilds: rebuilds, margin: int(e.margin)}
		h.jobs[id] = j
		h.ledger.move(id, planned)
		h.scheduler.Add(h.outlook.planner, repair.Job{ID: id, Margin: j.margin, BlockBytes: stripeinfo.BlockBytes(stripe), Plan: plan})
		return j
	case !errors.Is(err, errParked):
		h.ledger.move(id, stuck)
	case n.missing != 0:
		h.ledger.move(id, waiting)
	default:
		h.ledger.move(id, parked)
	}
	return nil
}

// withdraw sends planned jobs back to the queue.
func (h *Healer) withdraw(unwanted func(*job) bool) {
	for _, withdrawn := range h.scheduler.Withdraw(func(j repair.Job) bool { return unwanted(h.jobs[j.ID]) }) {
		h.unused = append(h.unused, h.jobs[withdrawn.ID].ticket)
		delete(h.jobs, withdrawn.ID)
		h.ledger.move(withdrawn.ID, queued)
	}
}

// launch runs the jobs that have room.
func (h *Healer) launch(ctx context.Context) {
	if h.scheduler.Waiting() == 0 {
		return
	}
	h.meter.begin(time.Now())
	started := h.scheduler.Start(min(firstShare+float64(time.Since(h.meter.began))/float64(rampUp), 1))
	for _, scheduled := range started {
		h.running[scheduled.ID] = h.jobs[scheduled.ID]
	}
	h.sendScout(started)
	h.setPaces()
	for _, scheduled := range started {
		j := h.jobs[scheduled.ID]
		var jobCtx context.Context
		jobCtx, j.cancel = context.WithCancel(ctx)
		j.shape = h.outlook.Shape
		h.ledger.move(scheduled.ID, running)
		h.workers.Go(func() {
			defer j.cancel()
			j.err = h.work(ctx, jobCtx, j)
			tell(ctx, h.finished, j)
		})
	}
}

func tell(ctx context.Context, events chan<- *job, j *job) {
	select {
	case events <- j:
	case <-ctx.Done():
	}
}

func (h *Healer) finish(j *job) {
	id := j.stripe.Id
	h.meter.collect(j)
	h.scheduler.Finish(id)
	delete(h.jobs, id)
	delete(h.running, id)
	h.survey.changed = append(h.survey.changed, id)
	switch {
	case j.committed:
		h.meter.doneBytes += int64(len(j.plan.Moves)) * stripeinfo.BlockBytes(j.stripe)
		delete(h.setbacks, id)
	case j.err != nil && !errors.Is(j.err, context.Canceled):
		h.noteSetback(j)
	}
}

func (h *Healer) noteSetback(j *job) {
	s := h.setbacks[j.stripe.Id]
	if s == nil {
		s = &setback{}
		h.setbacks[j.stripe.Id] = s
	}
	s.retryAt = time.Now().Add(min(firstRetry<<min(s.failures, 10), lastRetry))
	s.failures++
	s.targets = j.targets()
	s.err = j.err
	// One failure is expected of every job that a dying node was part of.
	if s.failures == 2*failuresBeforeAvoiding {
		h.log.Warn("work on a stripe keeps failing", "stripe", stripeinfo.FormatID(j.stripe.Id), "error", j.err)
	}
}

func (h *Healer) retryDelayed() {
	now := time.Now()
	for id, s := range h.setbacks {
		if s.holds() && now.After(s.retryAt) {
			s.retryAt = time.Time{}
			h.survey.changed = append(h.survey.changed, id)
		}
	}
}
