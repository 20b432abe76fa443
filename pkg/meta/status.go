package meta

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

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
	status.Warnings = append(warningsOf(status, report), metadata.warnings()...)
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

func warningsOf(status *api.StatusResponse, report heal.Report) []string {
	var warnings []string
	warn := func(when bool, format string, args ...any) {
		if when {
			warnings = append(warnings, fmt.Sprintf(format, args...))
		}
	}
	warnNodes := func(format string, match func(*api.NodeStatus) bool) {
		ids := listNodes(status.Nodes, match)
		warn(ids != "", format, ids)
	}
	warn(status.Layout == nil, "Nothing can be stored before `d3ctl layout apply`.")
	warn(status.Layout != nil && !status.Layout.SurvivesRack, "The layout %s.", status.Layout.GetSurvives())
	warn(report.Stripes.Unreadable > 0, "Bring back a node that holds the missing blocks; `d3ctl fsck` lists the objects that cannot be read.")
	warn(report.Unplaceable > 0, "%s missing a block, or holding one on a draining node, that no node can take "+
		"within the rack rule and its free space; add a node or bring one back.", pluralIs(report.Unplaceable, "stripe"))
	warn(report.MassOutage, "Too much is down at once to blame the nodes, so automatic repair waits; "+
		"check the network, or run `d3ctl fail-node` on nodes that are really dead.")
	warn(report.Repair.Paused, "Repair is paused; `d3ctl repair resume` resumes it.")
	warnNodes("Down: %s. Their blocks are rebuilt after repair-after, or at once by `d3ctl fail-node`.",
		func(n *api.NodeStatus) bool { return n.State == "down" && n.Blocks > 0 })
	warnNodes("Running, but marked failed: %s. `d3ctl restore-node` brings them back into service.",
		func(n *api.NodeStatus) bool { return n.State == "failed" && n.Alive && n.Blocks == 0 })
	warnNodes("Full: %s. Delete objects or add nodes.", func(n *api.NodeStatus) bool { return n.Full && n.Alive })
	warnNodes("A disk has failed in: %s. Replace it and restart the datanode.", func(n *api.NodeStatus) bool { return len(n.FailedDirs) > 0 })
	warnNodes("Not in the layout: %s. `d3ctl layout apply` gives them their share.",
		func(n *api.NodeStatus) bool { return status.Layout != nil && n.State == "up" && !n.InLayout })
	return warnings
}

func listNodes(nodes []*api.NodeStatus, match func(*api.NodeStatus) bool) string {
	const most = 8
	var ids []string
	for _, node := range nodes {
		if match(node) {
			ids = append(ids, node.Id)
		}
	}
	if len(ids) > most {
		return fmt.Sprintf("%s and %d more", strings.Join(ids[:most], ", "), len(ids)-most)
	}
	return strings.Join(ids, ", ")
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
