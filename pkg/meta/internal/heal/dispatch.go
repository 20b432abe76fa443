package heal

import (
	"context"
	"errors"
	"time"

	"github.com/d3store/d3store/internal/blockio"
	"github.com/d3store/d3store/internal/names"
	"github.com/d3store/d3store/pkg/meta/internal/record"
	"github.com/d3store/d3store/pkg/meta/internal/state"
	"github.com/d3store/d3store/pkg/repair"
)

const (
	// window is how many planned jobs the scheduler may choose among.
	window = 1024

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
func (h *Healer) fillWindow(tx *state.Tx) {
	safest := 0
	for _, j := range h.jobs {
		if j.cancel == nil {
			safest = max(safest, j.margin)
		}
	}
	for range window {
		below := moveMargin + 1
		if h.scheduler.Waiting() >= window {
			below = safest
		}
		id, ok := h.ledger.pop(below)
		if !ok {
			break
		}
		h.planJob(tx, id)
	}
	if h.scheduler.Waiting() > 2*window {
		h.withdraw(func(j *job) bool { return j.margin == safest })
	}
	if h.ledger.inStage[queued] > 0 && h.scheduler.Waiting() < window {
		h.Changed(nil)
	}
}

func (h *Healer) planJob(tx *state.Tx, id uint64) {
	stripe := tx.Stripe(id)
	n := h.review(tx, id, stripe)
	e, troubled := h.ledger.entries[id]
	if !troubled || e.stage != queued {
		return
	}
	plan, rebuilds, err := h.outlook.plan(stripe, n, h.setbacks[id].avoid())
	switch {
	case err == nil:
		j := &job{stripe: stripe, need: n, plan: plan, rebuilds: rebuilds, margin: int(e.margin)}
		h.jobs[id] = j
		h.ledger.move(id, planned)
		h.scheduler.Add(h.outlook.planner, repair.Job{ID: id, Margin: j.margin, BlockBytes: blockio.BlockBytes(stripe), Plan: plan})
	case !errors.Is(err, errParked):
		h.ledger.move(id, stuck)
	case n.missing != 0:
		h.ledger.move(id, waiting)
	default:
		h.ledger.move(id, parked)
	}
}

// withdraw sends planned jobs back to the queue.
func (h *Healer) withdraw(unwanted func(*job) bool) {
	for _, withdrawn := range h.scheduler.Withdraw(func(j repair.Job) bool { return unwanted(h.jobs[j.ID]) }) {
		delete(h.jobs, withdrawn.ID)
		h.ledger.move(withdrawn.ID, queued)
	}
}

// launch reserves the jobs that have room in one Raft entry, and runs them.
func (h *Healer) launch(ctx context.Context) {
	started := h.scheduler.Start()
	if len(started) == 0 {
		return
	}
	h.meter.begin(time.Now())
	request := &record.ReserveMoves{}
	reserved := make(chan struct{})
	response := &record.ReservedMoves{}
	var err error
	for i, scheduled := range started {
		j := h.jobs[scheduled.ID]
		var jobCtx context.Context
		jobCtx, j.cancel = context.WithCancel(ctx)
		j.shape, h.running[scheduled.ID] = h.outlook.Shape, j
		h.ledger.move(scheduled.ID, running)
		request.Reservations = append(request.Reservations, &record.Reservation{Stripe: scheduled.ID, FromEpoch: j.stripe.Epoch})
		h.workers.Go(func() {
			defer j.cancel()
			<-reserved
			if j.err = err; err == nil && response.Epochs[i] != 0 {
				j.err = h.work(ctx, jobCtx, j, response.Epochs[i])
			}
			select {
			case h.finished <- j:
			case <-ctx.Done():
			}
		})
	}
	h.setPaces()
	h.workers.Go(func() {
		defer close(reserved)
		err = h.cluster.Propose(ctx, &record.Command{Change: &record.Command_ReserveMoves{ReserveMoves: request}}, response)
	})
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
		h.meter.doneBytes += int64(len(j.plan.Moves)) * blockio.BlockBytes(j.stripe)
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
	s.targets, s.err = j.targets(), j.err
	// One failure is expected of every job that a dying node was part of.
	if s.failures == 2*failuresBeforeAvoiding {
		h.log.Warn("work on a stripe keeps failing", "stripe", names.Stripe(j.stripe.Id), "error", j.err)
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
