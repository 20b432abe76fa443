package heal

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/natural"
	"github.com/d3store/d3store/internal/base/stripeinfo"
	"github.com/d3store/d3store/pkg/meta/internal/state"
	"github.com/d3store/d3store/pkg/repair"
)

const (
	// Report requests wait for a survey younger than this. Later ones get the counts so far.
	maxReportDelay   = 30 * time.Millisecond
	listedUnreadable = 100
)

// Report is the healer's part of the cluster's status.
type Report struct {
	Stripes    *api.StripeCounts
	Repair     *api.RepairStatus
	Unreadable []uint64
	Surveying  bool
	MassOutage bool
	// Unplaceable counts the readable stripes with a block that has nowhere to go.
	Unplaceable int64
	// OverRackLimit counts the stripes that would not survive a rack, though their layout does.
	OverRackLimit int64
	// KeepsFailing describes the error of a stripe whose jobs have failed again and again.
	KeepsFailing string
}

// Report returns the state of repair. It reflects every change that was acknowledged before the
// call, unless it says Surveying.
func (h *Healer) Report(ctx context.Context) (Report, error) {
	reply := make(chan Report, 1)
	select {
	case h.reportRequests <- reply:
	case <-ctx.Done():
		return Report{}, ctx.Err()
	}
	select {
	case report := <-reply:
		return report, nil
	case <-ctx.Done():
		return Report{}, ctx.Err()
	}
}

// sendReports answers the waiting calls of Report, unless a survey has only just begun.
func (h *Healer) sendReports(tx *state.Tx) {
	if h.survey.pending() && time.Since(h.survey.since) < maxReportDelay {
		return
	}
	for _, reply := range h.unansweredReports {
		reply <- h.report(tx)
	}
	h.unansweredReports = nil
}

func (h *Healer) report(tx *state.Tx) Report {
	t := h.tracker
	cluster := tx.Cluster()
	r := Report{
		Stripes:       &api.StripeCounts{Degraded: t.degraded, Misplaced: t.misplaced, Unreadable: int64(len(t.unreadable))},
		Unreadable:    t.someUnreadable(listedUnreadable),
		Surveying:     h.survey.pending(),
		MassOutage:    h.view.massOutage,
		Unplaceable:   t.inStage[stuck] - int64(len(t.unreadable)),
		OverRackLimit: t.overRackLimit,
		Repair: &api.RepairStatus{
			Paused:  tx.Settings.Paused,
			Running: t.inStage[running], Queued: t.inStage[queued] + t.inStage[delayed] + t.inStage[planned],
			Waiting: t.inStage[waiting], Stuck: t.inStage[stuck],
			DoneBytes: h.meter.doneBytes, LeftBytes: t.leftBytes,
			Rebuilt: proto.CloneOf(cluster.Rebuilt), Moved: proto.CloneOf(cluster.Moved),
		},
	}
	for _, use := range cluster.LayoutUses {
		r.Stripes.Total += use.LiveStripes
	}
	if elapsed := time.Since(h.meter.began).Seconds(); r.Repair.Running > 0 && h.meter.doneBytes > 0 {
		r.Repair.BytesPerSecond = float64(h.meter.doneBytes) / elapsed
		r.Repair.SecondsLeft = float64(t.leftBytes) / r.Repair.BytesPerSecond
	}
	for id, s := range h.retries {
		r.Repair.LastError = fmt.Sprintf("stripe %s: %v", stripeinfo.FormatID(id), s.err)
		if s.failures >= failuresBeforeWarning {
			r.KeepsFailing = r.Repair.LastError
			break
		}
	}
	r.Repair.Links, r.Repair.Imbalance = h.meter.links(tx.ClusterConfig)
	return r
}

func (m *meter) links(config *state.ClusterConfig) ([]*api.Link, float64) {
	surviving := map[string]bool{}
	for _, node := range config.Nodes {
		if whole, seen := surviving[node.Rack]; whole || !seen {
			surviving[node.Rack] = !node.Down && node.Mode != api.NodeMode_NODE_MODE_FAILED
		}
	}
	var links []*api.Link
	var survivors []string
	ups, downs := map[string]int64{}, map[string]int64{}
	for _, rack := range slices.SortedFunc(maps.Keys(surviving), natural.Compare) {
		up, down := repair.Link{Rack: rack, Up: true}, repair.Link{Rack: rack}
		ups[rack] = m.bytes[up]
		downs[rack] = m.bytes[down]
		links = append(links, &api.Link{
			Rack: rack, Surviving: surviving[rack], UpBytes: ups[rack], DownBytes: downs[rack],
			UpBytesPerSecond: m.rates[up], DownBytesPerSecond: m.rates[down],
		})
		if surviving[rack] {
			survivors = append(survivors, rack)
		}
	}
	return links, repair.Imbalance(ups, downs, survivors)
}
