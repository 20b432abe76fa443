package meta

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/natural"
	"github.com/d3store/d3store/pkg/meta/internal/heal"
	"github.com/d3store/d3store/pkg/meta/internal/state"
)

func (s adminService) Status(ctx context.Context, _ *api.StatusRequest) (*api.StatusResponse, error) {
	t, err := s.leading()
	if err != nil {
		return nil, err
	}
	status := &api.StatusResponse{Leader: s.self.Id}
	var metadata metadataFacts
	var facts clusterFacts
	if err := s.read(ctx, func(tx *state.Tx) error {
		status.Cluster = tx.ClusterID
		status.Frozen = tx.Frozen
		status.Nodes = t.nodeStatuses(tx)
		status.Objects = tx.Cluster().Objects
		status.ObjectBytes = tx.Cluster().ObjectBytes
		status.StripeBytes = tx.Cluster().StripeBytes
		status.DeadBytes = tx.Cluster().DeadBytes
		status.SmallStripes = tx.Cluster().SmallStripes
		status.Level = tx.Level
		metadata = t.metadataFacts(tx)
		facts.writeRefusal = checkWritable(tx.ClusterConfig, t.Conditions(), nil)
		facts.scrubOff = tx.Settings.ScrubEvery == 0
		facts.weaker = weakestLayout(tx)
		if tx.Current != nil {
			status.Layout = describeLayout(tx, tx.Current)
		}
		return nil
	}); err != nil {
		return nil, err
	}
	// The healer comes second, so that its totals cover whatever the nodes show.
	report, err := t.report(ctx)
	if err != nil {
		return nil, err
	}
	status.Stripes = report.Stripes
	status.Repair = report.Repair
	status.Surveying = report.Surveying
	status.UnreadableStripes = report.Unreadable
	status.Health = healthOf(status)
	status.Summary = summarize(status)
	members := t.latestMembers(ctx)
	status.Metaservers = members.statuses
	status.Writable = facts.writeRefusal == nil && t.group.DiskState() != api.DiskState_DISK_STATE_HUNG
	status.Survives = cmp.Or(facts.weaker.GetSurvives(), status.Layout.GetSurvives())
	facts.report = report
	metadata.memberWarnings = members.warnings
	status.Warnings = append(warningsOf(status, facts), metadata.warnings()...)
	if status.Layout != nil {
		status.Layout.Nodes = nil // status.Nodes has them all.
	}
	return status, nil
}

func (t *term) report(ctx context.Context) (heal.Report, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(t.ended, cancel)()
	report, err := t.healer.Report(ctx)
	if t.ended.Err() != nil {
		err = t.group.NotLeader()
	}
	return report, err
}

func (t *term) nodeStatuses(tx *state.Tx) []*api.NodeStatus {
	inLayout := map[string]bool{}
	if tx.Current != nil {
		for _, node := range tx.Current.Nodes() {
			inLayout[node.ID] = true
		}
	}
	var statuses []*api.NodeStatus
	for id, node := range tx.Nodes {
		use := tx.NodeUse(id)
		status := &api.NodeStatus{
			Id: id, Rack: node.Rack, State: stateOf(node), Blocks: use.Blocks, Bytes: use.Bytes, Address: node.Address,
			CapacityBytes: node.CapacityBytes, Alive: !node.Down, InLayout: inLayout[id], Drained: tx.Drained(node),
			MaintenanceNanos: max(node.MaintenanceUntil-t.Clock(), 0),
		}
		t.addToStatus(node, status)
		statuses = append(statuses, status)
	}
	slices.SortFunc(statuses, func(a, b *api.NodeStatus) int {
		return cmp.Or(natural.Compare(a.Rack, b.Rack), natural.Compare(a.Id, b.Id))
	})
	return statuses
}

func stateOf(node *api.Node) string {
	switch {
	case node.Mode == api.NodeMode_NODE_MODE_FAILED:
		return "failed"
	case node.Down:
		return "down"
	case node.Mode == api.NodeMode_NODE_MODE_DRAINING:
		return "draining"
	}
	return "up"
}

// isOut reports a node whose blocks are missing.
func isOut(node *api.NodeStatus) bool {
	return node.Blocks > 0 && (!node.Alive || node.State == "failed")
}

// healthOf returns the cluster's health in a word. It looks at the nodes too, since the survey
// may not have reached their stripes yet.
func healthOf(status *api.StatusResponse) string {
	switch {
	case status.Stripes.Unreadable > 0:
		return "unreadable"
	case status.Stripes.Degraded > 0 || slices.ContainsFunc(status.Nodes, isOut):
		return "degraded"
	}
	return "ok"
}

func summarize(status *api.StatusResponse) string {
	stripes := status.Stripes
	work := status.Repair
	busy := work.Running+work.Queued > 0 && !work.Paused
	switch {
	case status.Layout == nil:
		return fmt.Sprintf("The cluster has %s and no layout yet.", plural(int64(len(status.Nodes)), "node"))
	case stripes.Unreadable > 0:
		return fmt.Sprintf("%d of %s cannot be read: too many blocks are missing.", stripes.Unreadable, plural(stripes.Total, "stripe"))
	case status.Health == "degraded" && busy:
		return fmt.Sprintf("All data is readable, and %s being repaired.", pluralIs(stripes.Degraded, "stripe"))
	case status.Health == "degraded":
		return fmt.Sprintf("All data is readable, but %s missing blocks.", pluralIs(stripes.Degraded, "stripe"))
	case busy:
		return fmt.Sprintf("All data is whole, and %s being moved.", pluralIs(work.Running+work.Queued, "stripe"))
	}
	return "All data is whole."
}

// weakestLayout returns the layout of stored stripes that survives the least, if that is less
// than the layout of new writes survives. Otherwise it returns nil.
func weakestLayout(tx *state.Tx) *api.Layout {
	if tx.Current == nil {
		return nil
	}
	weakest := tx.Current
	for _, code := range slices.Sorted(maps.Keys(tx.Layouts)) {
		layout := tx.Layouts[code]
		fewerNodes := layout.Code().Tolerance() < weakest.Code().Tolerance()
		noRack := !layout.SurvivesRack() && weakest.SurvivesRack()
		if (fewerNodes || noRack) && tx.Cluster().LayoutUses[code].GetLiveStripes() > 0 {
			weakest = layout
		}
	}
	if weakest == tx.Current {
		return nil
	}
	return describeLayout(tx, weakest)
}

func plural(n int64, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

func pluralIs(n int64, noun string) string {
	if n == 1 {
		return plural(n, noun) + " is"
	}
	return plural(n, noun) + " are"
}
