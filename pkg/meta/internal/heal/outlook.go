package heal

import (
	"maps"
	"time"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/pkg/codec"
	"github.com/d3store/d3store/pkg/meta/internal/state"
	"github.com/d3store/d3store/pkg/repair"
)

// A stripe that is missing several blocks waits this fraction of repair-after.
const hasteFactor = 5

// absence is how long a node has been down.
type absence int

const (
	present absence = iota
	brief
	lengthy // long enough for a stripe that is missing several blocks
	overdue
)

// outlook is everything besides a stripe's record that decides what it needs.
type outlook struct {
	*state.Shape
	absences map[string]absence
	full     map[string]bool
	// storm is set while so many nodes are down that the network is the likelier
	// cause, and rebuilding their blocks would only do harm.
	storm   bool
	planner *repair.Cluster
}

// look is given the cluster clock now, and when the last storm ended.
func look(shape *state.Shape, full map[string]bool, storm bool, now, calmSince int64) *outlook {
	o := &outlook{Shape: shape, absences: map[string]absence{}, full: full, storm: storm}
	for id, node := range shape.Nodes {
		if !node.Down {
			continue
		}
		switch gone := time.Duration(now - max(node.DownSince, calmSince)); {
		case storm || gone < shape.Settings.RepairAfter/hasteFactor:
			o.absences[id] = brief
		case gone < shape.Settings.RepairAfter:
			o.absences[id] = lengthy
		default:
			o.absences[id] = overdue
		}
	}
	return o
}

func (o *outlook) same(other *outlook) bool {
	return other != nil && o.Shape == other.Shape && o.storm == other.storm &&
		maps.Equal(o.absences, other.absences) && maps.Equal(o.full, other.full)
}

// isStorm reports whether more has vanished than hardware tends to fail at once:
// over a third of the nodes, over what the code tolerates, and over one rack.
// Nodes that were rebuilt long ago do not count.
func isStorm(shape *state.Shape, holdsBlocks func(node string) bool) bool {
	if shape.Current == nil {
		return false
	}
	var nodes, down int
	racks := map[string]bool{}
	downRacks := map[string]bool{}
	for id, node := range shape.Nodes {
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
	return 3*down > nodes && down > shape.Current.Code().Tolerance() && (len(downRacks) > 1 || len(racks) == 1)
}

// need is what is wrong with a stripe.
type need struct {
	missing    codec.Set
	due        codec.Set // the missing blocks to rebuild now
	margin     int       // how many more blocks it is sure to survive losing
	unreadable bool
	offSlot    int // blocks that are not at home
	movable    int // those of them that could go somewhere now
}

func (o *outlook) assess(stripe *api.Stripe) need {
	layout := o.Layouts[stripe.Code]
	n := need{missing: o.Missing(stripe)}
	n.margin = layout.Code().Tolerance() - n.missing.Len()
	if n.missing != 0 {
		n.due = o.Lost(stripe)
		n.unreadable = !layout.Code().Recoverable(n.missing)
	}
	for i, home := range layout.Home(stripe.Position) {
		node := stripe.Blocks[i].Node
		switch gone := o.absences[node]; {
		case gone == overdue, gone == lengthy && n.missing.Len() > 1:
			n.due = n.due.With(i)
		case node == home || n.missing.Has(i):
		case o.takes(home) || o.draining(node):
			n.movable++
		}
		if node != home {
			n.offSlot++
		}
	}
	return n
}

func (o *outlook) takes(node string) bool { return state.InService(o.Nodes[node]) && !o.full[node] }

func (o *outlook) draining(node string) bool {
	return o.Nodes[node].GetMode() == api.NodeMode_NODE_MODE_DRAINING
}
