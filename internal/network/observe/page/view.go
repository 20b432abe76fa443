package page

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/diskstate"
	"github.com/d3store/d3store/internal/base/natural"
)

// Above this many nodes each gets one line, so that the racks still fit a screen.
const denseAboveNodes = 48

// view is what page.html draws.
type view struct {
	// Health is the API's, or "unknown" when there is no Status.
	Health  string
	Summary string
	Notes   []string
	Status  *api.StatusResponse

	NodesUp                  int64
	SickDisks                int
	CapacityBytes, UsedBytes int64
	Racks                    []*rack
	Dense                    bool
	Repair                   *repair // nil if there is none to show
}

type rack struct {
	Name  string
	Nodes []node
	Link  *link // nil if no rack has had traffic
}

type node struct {
	*api.NodeStatus
	Fill float64
	// Flag is the one word that sets it apart from a healthy node, and Tone is
	// that word's colour.
	Flag, Tone string
	SickDisks  []sickDisk
}

type sickDisk struct{ Path, State, Problem string }

// unavailable returns the view for when there is no status.
func unavailable(err error) *view {
	return &view{
		Health:  "unknown",
		Summary: "This metaserver cannot get the cluster's status.",
		Notes:   []string{err.Error(), "A leader needs a majority of the metaservers. Check that they are running and can reach each other."},
	}
}

func newView(status *api.StatusResponse) *view {
	v := &view{
		Health:  status.GetHealth(),
		Summary: status.GetSummary(),
		Notes:   status.GetWarnings(),
		Status:  status,
		Dense:   len(status.GetNodes()) > denseAboveNodes,
		Repair:  newRepair(status.GetRepair()),
	}
	racks := map[string]*rack{}
	for _, n := range status.GetNodes() {
		if racks[n.GetRack()] == nil {
			racks[n.GetRack()] = &rack{Name: n.GetRack()}
		}
		shown := newNode(n)
		racks[n.GetRack()].Nodes = append(racks[n.GetRack()].Nodes, shown)
		v.SickDisks += len(shown.SickDisks)
		if n.GetState() == "up" {
			v.NodesUp++
			v.CapacityBytes += n.GetCapacityBytes()
			v.UsedBytes += usedBytes(n)
		}
	}
	for _, name := range slices.SortedFunc(maps.Keys(racks), natural.Compare) {
		r := racks[name]
		slices.SortFunc(r.Nodes, func(a, b node) int { return natural.Compare(a.GetId(), b.GetId()) })
		r.Link = v.Repair.link(name)
		v.Racks = append(v.Racks, r)
	}
	return v
}

// Fill is the share of the working nodes' capacity that is taken.
func (v *view) Fill() float64 { return share(v.UsedBytes, v.CapacityBytes) }

// WritesRefused is false under a leader of the first release, which sends level 0 and
// does not say.
func (v *view) WritesRefused() bool { return v.Status.GetLevel() > 0 && !v.Status.GetWritable() }

// Survives says what the weakest data survives. A leader of the first release speaks only
// for the layout.
func (v *view) Survives() string {
	return cmp.Or(v.Status.GetSurvives(), v.Status.GetLayout().GetSurvives())
}

// MetaserversOut returns those that neither lead nor follow.
func (v *view) MetaserversOut() (out []*api.MetaserverStatus) {
	for _, m := range v.Status.GetMetaservers() {
		if m.GetState() != "leader" && m.GetState() != "follower" {
			out = append(out, m)
		}
	}
	return out
}

// MetaserversUp counts those that lead or follow.
func (v *view) MetaserversUp() int { return len(v.Status.GetMetaservers()) - len(v.MetaserversOut()) }

// MaintenanceLeft says how much longer the node is in maintenance, or is empty if it is not.
func (n node) MaintenanceLeft() string {
	if n.GetMaintenanceNanos() <= 0 {
		return ""
	}
	return formatEstimate(time.Duration(n.GetMaintenanceNanos()).Seconds())
}

// sickDisksOf returns none for a silent node, whose last report may be long out of date.
func sickDisksOf(n *api.NodeStatus) (sick []sickDisk) {
	for _, disk := range n.GetDisks() {
		if n.GetAlive() && diskstate.IsSick(disk.GetState()) {
			sick = append(sick, sickDisk{Path: disk.GetPath(), State: diskstate.Name(disk.GetState()), Problem: disk.GetProblem()})
		}
	}
	return sick
}

func newNode(n *api.NodeStatus) node {
	v := node{NodeStatus: n, Fill: share(usedBytes(n), n.GetCapacityBytes()), SickDisks: sickDisksOf(n)}
	switch {
	case n.GetState() == "failed":
		v.Flag = "failed"
		v.Tone = "bad"
	case n.GetState() == "down":
		v.Flag = "down"
		v.Tone = "warn"
	case n.GetDrained():
		v.Flag = "drained"
		v.Tone = "quiet"
	case n.GetState() != "up":
		v.Flag = n.GetState()
		v.Tone = "quiet"
	case len(v.SickDisks) > 0 || len(n.GetFailedDirs()) > 0:
		v.Flag = "bad disk"
		v.Tone = "warn"
	case n.GetFull():
		v.Flag = "full"
		v.Tone = "warn"
	case !n.GetInLayout():
		v.Flag = "unused"
		v.Tone = "quiet"
	}
	return v
}

// usedBytes returns the space that is taken on a node, by blocks or anything else. For a
// node that is not alive it counts only blocks, since such a node reports no free space
// and would look full.
func usedBytes(n *api.NodeStatus) int64 {
	if !n.GetAlive() {
		return n.GetBytes()
	}
	return max(n.GetCapacityBytes()-n.GetFreeBytes(), 0)
}
