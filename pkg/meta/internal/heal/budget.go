package heal

import (
	"time"

	"github.com/d3store/d3store/pkg/meta/internal/state"
	"github.com/d3store/d3store/pkg/repair"
)

const (
	// Clients come in bursts, and a request is as slow as the part of the link
	// that is left to it. So they are left more than they are seen to use.
	clientHeadroom = 1.25
	usableShare    = 0.85
	// Repair must finish however greedy the clients are.
	leastShare = 0.25
	leastRate  = 1 << 20
	// Clients that use less than this of a link count as idle.
	idleShare = 0.02
	idleRate  = 64 << 10

	scoutFor  = 1500 * time.Millisecond
	scoutRest = 30 * time.Second
	// Scouts follow each other until this many in a row have not raised the capacity
	// by this much. One alone may have met a client on its link.
	scoutsInVain = 4
	worthAgain   = 1.1
)

// leftover returns the bytes a second that repair may take of a link, given the
// most that links have been seen to carry and what clients move over this one now.
// It is 0, for no limit, while the clients are idle.
func leftover(capacity, clients float64) int64 {
	if clients < max(idleShare*capacity, idleRate) {
		return 0
	}
	capacity = max(capacity, clients)
	return int64(max(usableShare*capacity-clientHeadroom*clients, leastShare*capacity, leastRate))
}

// scout is the one job that runs unpaced among paced ones. Paced jobs say nothing
// of what a link could carry, and letting all run free to find out would hold up
// every client at once.
type scout struct {
	job    *job // nil while there is none
	began  time.Time
	others map[repair.Link]float64 // what the links carried before it
	next   time.Time
	inVain int
}

func (h *Healer) budget(link repair.Link) int64 {
	if limit := h.view.Settings.RepairLimit; limit != state.LimitAuto {
		return max(limit, 0)
	}
	return leftover(h.meter.capacity, h.meter.clients[link])
}

func (h *Healer) setPaces() {
	for id, j := range h.running {
		if j != h.scout.job {
			j.pace.Store(h.scheduler.Pace(id, h.budget))
		}
	}
}

// sendScout picks among jobs that are about to start.
func (h *Healer) sendScout(started []repair.Job) {
	if h.scout.job != nil || time.Now().Before(h.scout.next) || h.view.Settings.RepairLimit != state.LimitAuto {
		return
	}
	for _, scheduled := range started {
		if h.scheduler.Pace(scheduled.ID, h.budget) > 0 {
			h.scout.job, h.scout.began, h.scout.others = h.jobs[scheduled.ID], time.Now(), map[repair.Link]float64{}
			for link, rate := range h.meter.rates {
				h.scout.others[link] = min(rate, float64(h.budget(link))) // The rate may include the last scout.
			}
			return
		}
	}
}

// hearScout takes the scout's finding once it has run long enough, or has ended.
func (h *Healer) hearScout() {
	s := &h.scout
	if s.job == nil || time.Since(s.began) < scoutFor && h.running[s.job.stripe.Id] == s.job {
		return
	}
	before := h.meter.capacity
	for link, rate := range s.job.ratesSince(s.began) {
		h.meter.capacity = max(h.meter.capacity, rate+s.others[link])
	}
	if s.job, s.inVain = nil, s.inVain+1; h.meter.capacity > worthAgain*before {
		s.inVain = 0
	}
	if s.inVain >= scoutsInVain {
		s.next = time.Now().Add(scoutRest)
	}
}
