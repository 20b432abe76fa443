package client

import (
	"slices"
	"time"

	"github.com/d3store/d3store/api"
)

// reservedAhead is a stripe that a busy packer's commit has reserved for the next pack,
// which saves that pack a Raft entry.
type reservedAhead struct {
	reservation *api.ReserveResponse
	taken       chan struct{}
}

// keepReservation offers a reservation to the next pack, and gives it back if none comes soon.
func (p *packer) keepReservation(reservation *api.ReserveResponse) {
	p.mu.Lock()
	defer p.mu.Unlock()
	kept := reservedAhead{reservation: reservation, taken: make(chan struct{})}
	p.reserved = append(p.reserved, kept)
	p.running.Go(func() {
		select {
		case <-kept.taken:
			return
		case <-p.ctx.Done():
		case <-time.After(busyWithin):
		}
		if p.removeReservation(kept) {
			p.stripes.Abort(p.ctx, reservation.Lease, nil)
		}
	})
}

// removeReservation reports false if a pack has taken the reservation meanwhile.
func (p *packer) removeReservation(kept reservedAhead) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	at := slices.Index(p.reserved, kept)
	if at < 0 {
		return false
	}
	p.reserved = slices.Delete(p.reserved, at, at+1)
	return true
}

// takeReservation returns the oldest reservation that is kept, or nil.
func (p *packer) takeReservation() *api.ReserveResponse {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.reserved) == 0 {
		return nil
	}
	oldest := p.reserved[0]
	p.reserved = p.reserved[1:]
	close(oldest.taken)
	return oldest.reservation
}
