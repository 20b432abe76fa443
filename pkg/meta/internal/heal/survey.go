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

// scheduleSurvey schedules the stripes that a change of view may have affected. A node that has
// lost something costs what that node holds; only a new leader or a new layout costs what the
// cluster holds.
func (h *Healer) scheduleSurvey(before, after *clusterView) {
	h.survey.recheck = slices.Sorted(maps.Keys(h.tracker.stripes))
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
	for id, disk := range after.conditions.Disks {
		if disk.State != api.DiskState_DISK_STATE_SLOW && disk.State != before.conditions.Disks[id].State {
			h.survey.scans[disk.Node] = 0
		}
	}
	for code, layout := range after.Layouts {
		if old := before.Layouts[code]; old != nil && old.Layout != layout.Layout {
			h.survey.scans[everyNode] = 0
		}
	}
}

// worsened reports whether a node has gone down, left service, lost a disk or changed racks. was is nil for a
// node that has not been seen before.
func worsened(was, is *api.Node) bool {
	wentDown := is.Down && !was.GetDown()
	leftService := is.Mode != was.GetMode() && is.Mode != api.NodeMode_NODE_MODE_UNSPECIFIED
	lostDisk := slices.ContainsFunc(was.GetDisks(), func(disk uint64) bool { return !slices.Contains(is.Disks, disk) })
	changedRack := was != nil && was.Rack != is.Rack
	return changedRack || wentDown || leftService || lostDisk
}

// advanceSurvey looks at some of the stripes that are due. Changes, rechecks and scans each get
// a step of their own, so that none starves.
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
	s.changed = h.reassessSome(tx, s.changed)
	s.recheck = h.reassessSome(tx, s.recheck)
	// The scan of every stripe sorts first and goes last.
	nodes := slices.Sorted(maps.Keys(s.scans))
	budget := surveyStep
	for _, node := range slices.Backward(nodes) {
		if budget == 0 {
			break
		}
		stripes := tx.StripesOn(node, s.scans[node])
		if node == everyNode {
			stripes = tx.Stripes(s.scans[node])
		}
		budget = h.scan(tx, node, stripes, budget)
	}
}

// scan reassesses a node's stripes until the budget is spent, and returns what is left of it.
func (h *Healer) scan(tx *state.Tx, node string, stripes iter.Seq[*api.Stripe], budget int) int {
	for stripe := range stripes {
		h.reassess(tx, stripe.Id, stripe)
		budget--
		if budget == 0 {
			h.survey.scans[node] = stripe.Id
			return 0
		}
	}
	delete(h.survey.scans, node)
	return budget
}

// reassess brings the tracker and any job up to date with a stripe, and returns its needs. The
// stripe is nil if it is gone.
func (h *Healer) reassess(tx *state.Tx, id uint64, stripe *api.Stripe) stripeNeeds {
	var n stripeNeeds
	var e trackedStripe
	needsWork := false
	if tx.MustKeep(stripe) {
		n = h.view.assess(stripe)
		e, needsWork = trackedStripeFor(n, stripe.State == api.StripeState_STRIPE_STATE_LIVE, stripeinfo.BlockBytes(stripe))
	}
	j := h.jobs[id]
	if j != nil && !j.started() && (j.needs != n || j.stripe.Epoch != stripe.GetEpoch()) {
		h.withdraw(func(other *job) bool { return other == j })
		j = nil
	}
	switch {
	case j != nil && j.started():
		e.stage = running
		if !needsWork {
			j.cancel()
		}
	case j != nil:
		e.stage = planned
	case !needsWork:
		h.tracker.remove(id)
		delete(h.retries, id)
		return n
	case e.stage == queued && h.retries[id].isDelayed():
		e.stage = delayed
	}
	h.tracker.set(id, e)
	return n
}

// reassessSome reassesses one step of the stripes, and returns the rest.
func (h *Healer) reassessSome(tx *state.Tx, ids []uint64) []uint64 {
	step := min(len(ids), surveyStep)
	for _, id := range ids[:step] {
		h.reassess(tx, id, tx.Stripe(id))
	}
	if step == len(ids) {
		return nil
	}
	return ids[step:]
}
