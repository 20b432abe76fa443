package heal

import (
	"maps"
	"time"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/pkg/codec"
	"github.com/d3store/d3store/pkg/meta/internal/state"
	"github.com/d3store/d3store/pkg/repair"
)

// A stripe that is missing several blocks waits for repair-after divided by this.
const multiLossWaitDivisor = 5

// downtime is how long a node has been down.
type downtime int

const (
	notDown downtime = iota
	downBriefly
	downLong // long enough for a stripe that is missing several blocks
	downOverdue
)

// clusterView is everything besides a stripe's record that decides what it needs.
type clusterView struct {
	*state.ClusterConfig
	downtimes map[string]downtime
	full      map[string]bool
	// massOutage is set while so many nodes are down that the network is the likelier
	// cause, and rebuilding their blocks would only do harm.
	massOutage bool
	planner    *repair.Cluster
}

// newClusterView returns the view at the cluster time now. A node's downtime counts from no
// earlier than the last mass outage.
func newClusterView(config *state.ClusterConfig, full map[string]bool, massOutage bool, now, lastMassOutage int64) *clusterView {
	v := &clusterView{ClusterConfig: config, downtimes: map[string]downtime{}, full: full, massOutage: massOutage}
	for id, node := range config.Nodes {
		if !node.Down {
			continue
		}
		switch downFor := time.Duration(now - max(node.DownSince, lastMassOutage)); {
		case massOutage || downFor < config.Settings.RepairAfter/multiLossWaitDivisor:
			v.downtimes[id] = downBriefly
		case downFor < config.Settings.RepairAfter:
			v.downtimes[id] = downLong
		default:
			v.downtimes[id] = downOverdue
		}
	}
	return v
}

func (v *clusterView) same(other *clusterView) bool {
	return other != nil && v.ClusterConfig == other.ClusterConfig && v.massOutage == other.massOutage &&
		maps.Equal(v.downtimes, other.downtimes) && maps.Equal(v.full, other.full)
}

// isMassOutage reports whether more has vanished than hardware tends to fail at once:
// over a third of the nodes, over what the code tolerates, and over one rack.
// Nodes that were rebuilt long ago do not count.
func isMassOutage(config *state.ClusterConfig, holdsBlocks func(node string) bool) bool {
	if config.Current == nil {
		return false
	}
	var nodes, down int
	racks := map[string]bool{}
	downRacks := map[string]bool{}
	for id, node := range config.Nodes {
		if node.Mode == api.NodeMode_NODE_MODE_FAILED || node.Down && !holdsBlocks(id) {
			continue
		}
		nodes++
		racks[node.Rack] = true
		if node.Down {
			down++
			downRacks[node.Rack] = true
		}
	}
	return 3*down > nodes && down > config.Current.Code().Tolerance() && (len(downRacks) > 1 || len(racks) == 1)
}

// stripeNeeds is what is wrong with a stripe.
type stripeNeeds struct {
	missing      codec.Set
	due          codec.Set // the missing blocks to rebuild now
	margin       int       // how many more blocks it is sure to survive losing
	unreadable   bool
	awayFromHome int // blocks that are not at home
	movable      int // those of them that could go somewhere now
}

// assess returns what a stripe needs in this view.
func (v *clusterView) assess(stripe *api.Stripe) stripeNeeds {
	layout := v.Layouts[stripe.Code]
	n := stripeNeeds{missing: v.Missing(stripe)}
	n.margin = layout.Code().Tolerance() - n.missing.Len()
	if n.missing != 0 {
		n.due = v.Lost(stripe)
		n.unreadable = !layout.Code().Recoverable(n.missing)
	}
	for i, home := range layout.Home(stripe.Position) {
		node := stripe.Blocks[i].Node
		switch downFor := v.downtimes[node]; {
		case downFor == downOverdue, downFor == downLong && n.missing.Len() > 1:
			n.due = n.due.With(i)
		case node == home || n.missing.Has(i):
		case v.acceptsBlocks(home) || v.draining(node):
			n.movable++
		}
		if node != home {
			n.awayFromHome++
		}
	}
	return n
}

// acceptsBlocks reports whether a node is in service and has room.
func (v *clusterView) acceptsBlocks(node string) bool {
	return state.InService(v.Nodes[node]) && !v.full[node]
}

func (v *clusterView) draining(node string) bool {
	return v.Nodes[node].GetMode() == api.NodeMode_NODE_MODE_DRAINING
}
