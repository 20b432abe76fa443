package meta

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/diskstate"
	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/internal/base/units"
	"github.com/d3store/d3store/pkg/meta/internal/heal"
)

// maxListed is how many nodes or disks one kind of warning names.
const maxListed = 8

// clusterFacts is what the warnings need to know besides the status itself.
type clusterFacts struct {
	report       heal.Report
	writeRefusal error // why a put would be refused now, or nil
	scrubOff     bool
	// weaker is a layout of old stripes that survives less than that of new ones, or nil.
	weaker *api.Layout
}

// warnings lists everything that needs the operator. Each warning names the thing, the cause
// and the fix.
type warnings []string

func (w *warnings) add(when bool, format string, args ...any) {
	if when {
		*w = append(*w, fmt.Sprintf(format, args...))
	}
}

// warningsOf returns the warnings on data, repair, nodes and disks, the gravest first.
func warningsOf(status *api.StatusResponse, facts clusterFacts) []string {
	var w warnings
	w.addOnData(status, facts)
	w.addOnRepair(facts)
	w.addOnNodes(status)
	w.addOnDisks(status.Nodes)
	w.addOnRoom(status.Nodes)
	return w
}

func (w *warnings) addOnData(status *api.StatusResponse, facts clusterFacts) {
	report := facts.report
	w.add(status.Layout == nil, "Nothing can be stored before `d3ctl layout apply`.")
	w.add(report.Stripes.Unreadable > 0, "Bring back a node that holds the missing blocks; `d3ctl fsck` lists the objects that cannot be read.")
	if status.Layout != nil && facts.writeRefusal != nil {
		cause, _, _ := strings.Cut(fault.Text(facts.writeRefusal), ";")
		w.add(true, "Writes are refused: %s. Bring back the nodes and disks that are out, make room, or add nodes.", cause)
	}
	w.add(status.Layout != nil && !status.Layout.SurvivesRack, "The layout %s. Add racks or nodes, then run `d3ctl layout apply`.", status.Layout.GetSurvives())
	if old := facts.weaker; old != nil {
		w.add(true, "%s still stored under %s, which only %s. Put those objects again to store them under %s; "+
			"`d3ctl layout apply --convert`, which would do that, is not built yet.",
			pluralIs(old.Stripes, "stripe"), old.Code, old.Survives, status.Layout.GetCode())
	}
	w.add(report.OverRackLimit > 0, "%s so placed that losing one rack would lose data, until the blocks have moved. "+
		"`d3ctl repair status` shows that; if nothing moves, bring back the nodes that are out.", pluralIs(report.OverRackLimit, "stripe"))
	w.add(facts.scrubOff, "Scrubbing is off, so rot is found only when a block is read. Run `d3ctl config set scrub-every 14d`.")
}

func (w *warnings) addOnRepair(facts clusterFacts) {
	report := facts.report
	w.add(report.Unplaceable > 0, "%s missing a block, or holding one on a draining node or a read-only disk, that no node can take "+
		"within the rack rule and its free space; add a node or bring one back.", pluralIs(report.Unplaceable, "stripe"))
	w.add(report.MassOutage, "Too much is down at once to blame the nodes, so automatic repair waits; "+
		"check the network, or run `d3ctl fail-node` on nodes that are really dead.")
	w.add(report.Repair.Paused, "Repair is paused; `d3ctl repair resume` resumes it.")
	w.add(report.KeepsFailing != "", "Repair keeps failing: %s. Check that node and its network, or run `d3ctl fail-node` on it.", report.KeepsFailing)
}

// nodeWarnings has a warning for each kind of node that needs the operator. A node gets only the
// first that it matches.
var nodeWarnings = []struct {
	matches func(*api.NodeStatus) bool
	text    string
}{
	{
		func(n *api.NodeStatus) bool { return n.MaintenanceNanos > 0 && n.State != "failed" },
		"In maintenance: %s. Their blocks are not rebuilt meanwhile; run `d3ctl maintenance stop` when the work is done.",
	},
	{
		func(n *api.NodeStatus) bool { return n.State == "down" && n.Blocks > 0 },
		"Down: %s. Their blocks are rebuilt after repair-after, or at once by `d3ctl fail-node`.",
	},
	{
		func(n *api.NodeStatus) bool { return n.State == "down" },
		"Down, and holding no blocks: %s. Start them, or forget them with `d3ctl remove-node`.",
	},
	{
		func(n *api.NodeStatus) bool { return n.State == "failed" && n.Alive && n.Blocks == 0 },
		"Running, but marked failed: %s. `d3ctl restore-node` brings them back into service.",
	},
	{
		func(n *api.NodeStatus) bool { return n.State == "failed" && n.Blocks == 0 },
		"Failed, and rebuilt elsewhere: %s. Start a replacement and run `d3ctl restore-node`, or run `d3ctl remove-node`.",
	},
	{
		func(n *api.NodeStatus) bool { return n.Drained },
		"Drained: %s. Run `d3ctl remove-node`, or `d3ctl restore-node` to use them again.",
	},
	{
		func(n *api.NodeStatus) bool { return n.Full && n.Alive },
		"Full: %s. Delete objects or add nodes.",
	},
}

func (w *warnings) addOnNodes(status *api.StatusResponse) {
	rest := slices.Clone(status.Nodes)
	for _, warning := range nodeWarnings {
		ids := listNodes(rest, warning.matches)
		w.add(ids != "", warning.text, ids)
		rest = slices.DeleteFunc(rest, warning.matches)
	}
	unused := listNodes(status.Nodes, func(n *api.NodeStatus) bool { return n.State == "up" && !n.InLayout })
	w.add(status.Layout != nil && unused != "", "Not in the layout: %s. `d3ctl layout apply` gives them their share.", unused)
}

// diskAdvice says what follows from each state of a sick disk.
var diskAdvice = map[api.DiskState]string{
	api.DiskState_DISK_STATE_SLOW:      "Writes and repair go around it. Check the disk, and replace it if this lasts.",
	api.DiskState_DISK_STATE_READ_ONLY: "It still serves reads while its blocks are copied off. Make it writable again, or replace it once `d3ctl repair status` shows no work.",
	api.DiskState_DISK_STATE_HUNG:      "Its blocks are rebuilt after repair-after. Check the disk and its cable; it returns to service by itself.",
	api.DiskState_DISK_STATE_MISSING:   "Its blocks are rebuilt elsewhere. Mount it or a blank replacement there, or else take it out of --dir, and restart the datanode if this stays.",
	api.DiskState_DISK_STATE_FAILED:    "Its blocks are rebuilt elsewhere. Mount a blank replacement there, or else take it out of --dir, and restart the datanode if this stays.",
}

func (w *warnings) addOnDisks(nodes []*api.NodeStatus) {
	sick := 0
	for _, node := range nodes {
		for _, disk := range node.Disks {
			advice, isSick := diskAdvice[disk.State]
			if isSick && node.Alive {
				sick++
				lasted := time.Duration(disk.StateNanos).Round(time.Second)
				w.add(sick <= maxListed, "Disk %s of %s is %s, and has been for %s (%s). %s",
					disk.Path, node.Id, diskstate.Name(disk.State), lasted, disk.Problem, advice)
			}
		}
	}
	w.add(sick > maxListed, "%s sick too; `d3ctl status --json` lists them.", pluralIs(int64(sick-maxListed), "more disk"))
	// A datanode of the first release says only this much of its disks.
	ids := listNodes(nodes, func(n *api.NodeStatus) bool { return len(n.FailedDirs) > 0 && len(n.Disks) == 0 })
	w.add(ids != "", "A disk has failed in: %s. Replace it and restart the datanode.", ids)
}

// addOnRoom warns if the other nodes lack the space to rebuild the one that holds the most.
func (w *warnings) addOnRoom(nodes []*api.NodeStatus) {
	// A node has no free space on record before its first heartbeat, during which it is auditing.
	up := slices.DeleteFunc(slices.Clone(nodes), func(n *api.NodeStatus) bool { return n.State != "up" })
	if len(up) < 2 || slices.ContainsFunc(up, func(n *api.NodeStatus) bool { return n.Auditing && n.FreeBytes == 0 }) {
		return
	}
	largest := slices.MaxFunc(up, func(a, b *api.NodeStatus) int { return cmp.Compare(a.Bytes, b.Bytes) })
	free := -largest.FreeBytes
	for _, node := range up {
		free += node.FreeBytes
	}
	w.add(free < largest.Bytes, "There is too little room to rebuild a node: %s holds %s, and the others have %s free. Delete objects or add nodes.",
		largest.Id, units.FormatSize(largest.Bytes), units.FormatSize(free))
}

func listNodes(nodes []*api.NodeStatus, match func(*api.NodeStatus) bool) string {
	var ids []string
	for _, node := range nodes {
		if match(node) {
			ids = append(ids, node.Id)
		}
	}
	if len(ids) > maxListed {
		return fmt.Sprintf("%s and %d more", strings.Join(ids[:maxListed], ", "), len(ids)-maxListed)
	}
	return strings.Join(ids, ", ")
}
