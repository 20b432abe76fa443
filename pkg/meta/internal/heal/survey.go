package heal

import (
	"iter"
	"maps"
	"slices"
	"time"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/stripeinfo"
	"github.com/d3store/d3store/pkg/meta/internal/state"
)

// surveyStep stripes take a few milliseconds, so status and finished jobs never
// wait long behind a survey.
const surveyStep = 500

// everyNode is the scan of all stripes. No node has an empty id.
const everyNode = ""

// survey is the stripes that are still to be looked at.
type survey struct {
	changed []uint64
	scans   map[string]uint64 // node → the last stripe seen
	recheck []uint64
	since   time.Time // when the present backlog began; zero with none
}

func (s *survey) pending() bool { return len(s.changed)+len(s.scans)+len(s.recheck) > 0 }

// follow schedules what a change of outlook may have affected. A node that has
// lost something costs what that node holds; only a new leader or a new layout
// costs what the cluster holds.
func (h *Healer) follow(before, after *outlook) {
	h.survey.recheck = slices.Sorted(maps.Keys(h.ledger.entries))
	for id, node := range after.Nodes {
		var was *api.Node
		if before != nil {
			was = before.Nodes[id]
		}
		if worsened(was, node) {
			h.survey.scans[id] = 0
		}
	}
	if before == nil {
		h.survey.scans[everyNode] = 0
		return
	}
	for code, layout := range after.Layouts {
		if old := before.Layouts[code]; old != nil && old.Layout != layout.Layout {
			h.survey.scans[everyNode] = 0
		}
	}
}

// worsened is given nil for a node that has not been seen before.
func worsened(was, is *api.Node) bool {
	return is.Down && !was.GetDown() ||
		is.Mode != was.GetMode() && is.Mode != api.NodeMode_NODE_MODE_UNSPECIFIED ||
		slices.ContainsFunc(was.GetDisks(), func(disk uint64) bool { return !slices.Contains(is.Disks, disk) })
}

// advanceSurvey gives each kind of work its own step, so that none starves.
func (h *Healer) advanceSurvey(tx *state.Tx) {
	s := &h.survey
	if s.since.IsZero() {
		s.since = time.Now()
	}
	defer func() {
		if !s.pending() {
			s.since = time.Time{}
		}
	}()
	for _, ids := range []*[]uint64{&s.changed, &s.recheck} {
		step := min(len(*ids), surveyStep)
		for _, id := range (*ids)[:step] {
			h.review(tx, id, tx.Stripe(id))
		}
		*ids = (*ids)[step:]
		if len(*ids) == 0 {
			*ids = nil
		}
	}
	// The scan of every stripe sorts first and goes last.
	nodes := slices.Sorted(maps.Keys(s.scans))
	for budget := surveyStep; budget > 0 && len(nodes) > 0; nodes = nodes[:len(nodes)-1] {
		node := nodes[len(nodes)-1]
		stripes := tx.StripesOn(node, s.scans[node])
		if node == everyNode {
			stripes = tx.Stripes(s.scans[node])
		}
		budget = h.scan(tx, node, stripes, budget)
	}
}

func (h *Healer) scan(tx *state.Tx, node string, stripes iter.Seq[*api.Stripe], budget int) int {
	for stripe := range stripes {
		h.review(tx, stripe.Id, stripe)
		budget--
		if budget == 0 {
			h.survey.scans[node] = stripe.Id
			return 0
		}
	}
	delete(h.survey.scans, node)
	return budget
}

// review brings a stripe's entry up to date. The stripe is nil if it is gone.
func (h *Healer) review(tx *state.Tx, id uint64, stripe *api.Stripe) need {
	var n need
	var e entry
	troubled := false
	if tx.Wanted(stripe) {
		n = h.outlook.assess(stripe)
		e, troubled = entryFor(n, stripe.State == api.StripeState_STRIPE_STATE_LIVE, stripeinfo.BlockBytes(stripe))
	}
	j := h.jobs[id]
	if j != nil && j.cancel == nil && (j.need != n || j.stripe.Epoch != stripe.GetEpoch()) {
		h.withdraw(func(other *job) bool { return other == j })
		j = nil
	}
	switch {
	case j != nil && j.cancel != nil:
		e.stage = running
		if !troubled {
			j.cancel()
		}
	case j != nil:
		e.stage = planned
	case !troubled:
		h.ledger.remove(id)
		delete(h.setbacks, id)
		return n
	case e.stage == queued && h.setbacks[id].holds():
		e.stage = delayed
	}
	h.ledger.set(id, e)
	return n
}
