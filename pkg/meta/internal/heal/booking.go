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

// booking is the reservation of several jobs. It is made when they are planned,
// so that no link idles while Raft commits.
type booking struct {
	done     chan struct{}
	response record.ReservedMoves
	err      error
}

// ticket is one job's part of a booking.
type ticket struct {
	*booking
	index int
}

// epoch waits for the booking, and returns 0 if the job has no reservation.
func (t ticket) epoch() (uint64, error) {
	<-t.done
	if t.err != nil {
		return 0, t.err
	}
	return t.response.Epochs[t.index], nil
}

func (h *Healer) book(ctx context.Context, jobs []*job) {
	if len(jobs) == 0 {
		return
	}
	b := &booking{done: make(chan struct{})}
	request := &record.ReserveMoves{}
	for i, j := range jobs {
		j.ticket = ticket{b, i}
		request.Reservations = append(request.Reservations, &record.Reservation{Stripe: j.stripe.Id, FromEpoch: j.stripe.Epoch})
	}
	h.workers.Go(func() {
		defer close(b.done)
		b.err = h.cluster.Propose(ctx, &record.Command{Change: &record.Command_ReserveMoves{ReserveMoves: request}}, &b.response)
	})
}

// returnTickets closes the reservations of jobs that were withdrawn.
func (h *Healer) returnTickets(ctx context.Context) {
	tickets := h.unused
	h.unused = nil
	if len(tickets) == 0 {
		return
	}
	h.workers.Go(func() {
		for _, t := range tickets {
			if epoch, _ := t.epoch(); epoch != 0 { // A failed booking ends with the term.
				h.submit(ctx, &record.Outcome{Epoch: epoch})
			}
		}
	})
}

// closing is an outcome on its way to Raft.
type closing struct {
	outcome   *record.Outcome
	done      chan struct{}
	committed bool
	err       error
}

// submit returns nil if ctx ends first.
func (h *Healer) submit(ctx context.Context, outcome *record.Outcome) *closing {
	c := &closing{outcome: outcome, done: make(chan struct{})}
	select {
	case h.closings <- c:
		return c
	case <-ctx.Done():
		return nil
	}
}

// commit closes a reservation, and reports whether its blocks were committed.
func (h *Healer) commit(ctx context.Context, outcome *record.Outcome) (bool, error) {
	if c := h.submit(ctx, outcome); c != nil {
		select {
		case <-c.done:
			return c.committed, c.err
		case <-ctx.Done():
		}
	}
	return false, ctx.Err()
}

func (h *Healer) commitInBatches(ctx context.Context) {
	for last := time.Now(); ; last = time.Now() {
		var batch []*closing
		select {
		case <-ctx.Done():
			return
		case c := <-h.closings:
			batch = append(batch, c)
		}
		time.Sleep(lastCommitEvery - time.Since(last))
		if h.backlogged.Load() {
			time.Sleep(commitEvery - time.Since(last))
		}
		for len(h.closings) > 0 && len(batch) < maxOutcomes {
			batch = append(batch, <-h.closings)
		}
		request := &record.FinishMoves{}
		response := &record.FinishedMoves{}
		for _, c := range batch {
			request.Outcomes = append(request.Outcomes, c.outcome)
		}
		err := h.cluster.Propose(ctx, &record.Command{Change: &record.Command_FinishMoves{FinishMoves: request}}, response)
		for i, c := range batch {
			c.committed = err == nil && response.Committed[i]
			c.err = err
			close(c.done)
		}
	}
}
