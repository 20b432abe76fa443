package heal

import (
	"context"
	"time"

	"github.com/d3store/d3store/pkg/meta/internal/record"
)

const (
	// Outcomes that arrive within this time share a Raft entry. Their links are
	// free already, so the wait costs no throughput. The last ones hardly wait.
	commitEvery     = 250 * time.Millisecond
	lastCommitEvery = 20 * time.Millisecond
	maxOutcomes     = 4096
)

// reservationBatch is one Raft entry that reserves an epoch for each of several jobs. It is
// proposed when they are planned, so that no link idles while Raft commits.
type reservationBatch struct {
	done     chan struct{}
	response record.ReservedMoves
	err      error
}

// reservation is one job's part of a reservationBatch.
type reservation struct {
	*reservationBatch
	index int
}

// epoch waits for the batch, and returns the job's epoch. That is 0 if the stripe has changed
// since the plan, or the batch has failed.
func (r reservation) epoch() (uint64, error) {
	<-r.done
	if r.err != nil {
		return 0, r.err
	}
	return r.response.Epochs[r.index], nil
}

// reserve proposes the reservations of newly planned jobs, and does not wait for them.
func (h *Healer) reserve(ctx context.Context, jobs []*job) {
	if len(jobs) == 0 {
		return
	}
	batch := &reservationBatch{done: make(chan struct{})}
	request := &record.ReserveMoves{}
	for i, j := range jobs {
		j.reservation = reservation{batch, i}
		request.Reservations = append(request.Reservations, &record.Reservation{Stripe: j.stripe.Id, FromEpoch: j.stripe.Epoch})
	}
	h.workers.Go(func() {
		defer close(batch.done)
		batch.err = h.leader.Propose(ctx, &record.Command{Change: &record.Command_ReserveMoves{ReserveMoves: request}}, &batch.response)
	})
}

// releaseUnusedReservations closes the reservations of jobs that were withdrawn.
func (h *Healer) releaseUnusedReservations(ctx context.Context) {
	reservations := h.unusedReservations
	h.unusedReservations = nil
	if len(reservations) == 0 {
		return
	}
	h.workers.Go(func() {
		for _, r := range reservations {
			if epoch, _ := r.epoch(); epoch != 0 { // A failed reservation ends with the term.
				h.queueCommit(ctx, &record.Outcome{Epoch: epoch})
			}
		}
	})
}

// pendingCommit is an outcome on its way to Raft.
type pendingCommit struct {
	outcome   *record.Outcome
	done      chan struct{}
	committed bool
	err       error
}

// queueCommit queues an outcome for the next Raft entry. It returns nil if ctx ends first.
func (h *Healer) queueCommit(ctx context.Context, outcome *record.Outcome) *pendingCommit {
	c := &pendingCommit{outcome: outcome, done: make(chan struct{})}
	select {
	case h.pendingCommits <- c:
		return c
	case <-ctx.Done():
		return nil
	}
}

// commit closes a reservation, and reports whether its blocks were committed.
func (h *Healer) commit(ctx context.Context, outcome *record.Outcome) (bool, error) {
	if c := h.queueCommit(ctx, outcome); c != nil {
		select {
		case <-c.done:
			return c.committed, c.err
		case <-ctx.Done():
		}
	}
	return false, ctx.Err()
}

// commitInBatches proposes the queued outcomes, many to a Raft entry, until ctx ends.
func (h *Healer) commitInBatches(ctx context.Context) {
	for last := time.Now(); ; last = time.Now() {
		var batch []*pendingCommit
		select {
		case <-ctx.Done():
			return
		case c := <-h.pendingCommits:
			batch = append(batch, c)
		}
		time.Sleep(lastCommitEvery - time.Since(last))
		if h.backlogged.Load() {
			time.Sleep(commitEvery - time.Since(last))
		}
		for len(h.pendingCommits) > 0 && len(batch) < maxOutcomes {
			batch = append(batch, <-h.pendingCommits)
		}
		request := &record.FinishMoves{}
		response := &record.FinishedMoves{}
		for _, c := range batch {
			request.Outcomes = append(request.Outcomes, c.outcome)
		}
		err := h.leader.Propose(ctx, &record.Command{Change: &record.Command_FinishMoves{FinishMoves: request}}, response)
		for i, c := range batch {
			c.committed = err == nil && response.Committed[i]
			c.err = err
			close(c.done)
		}
	}
}
