package heal

import (
	"slices"
	"testing"
	"time"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/pkg/repair"
)

const (
	sickDisk = 2
	anHour   = int64(time.Hour)
)

func withSickDisk(config map[string]*api.Node, block *api.Block, state api.DiskState) *Conditions {
	block.Disk = sickDisk
	config[block.Node].Disks = []uint64{1, sickDisk}
	return (&Conditions{}).With(block.Node, Writable, map[uint64]SickDisk{sickDisk: {Node: block.Node, State: state}})
}

func TestAHungDiskFallsDueLikeANodeThatIsDown(t *testing.T) {
	config, stripe := fixture(t, 8)
	conditions := withSickDisk(config.Nodes, stripe.Blocks[0], api.DiskState_DISK_STATE_HUNG)
	for hungFor, due := range map[time.Duration]int{9 * time.Minute: 0, 10 * time.Minute: 1} {
		if n := newClusterView(config, conditions, false, int64(hungFor), 0).assess(stripe); n.missing.Len() != 1 || n.due.Len() != due {
			t.Errorf("after %v: %+v", hungFor, n)
		}
	}
}

func TestMaintenanceHoldsOnlyWhatItExplains(t *testing.T) {
	for name, c := range map[string]struct {
		change func(held, other *api.Node, block *api.Block)
		due    int
	}{
		"down":              {func(_, _ *api.Node, _ *api.Block) {}, 0},
		"a disk is gone":    {func(held, _ *api.Node, _ *api.Block) { held.Disks = nil }, 0},
		"never written":     {func(_, _ *api.Node, block *api.Block) { block.Node = "" }, 0},
		"over":              {func(held, _ *api.Node, _ *api.Block) { held.MaintenanceUntil = anHour }, 1},
		"failed":            {func(held, _ *api.Node, _ *api.Block) { held.Mode = api.NodeMode_NODE_MODE_FAILED }, 1},
		"rotten":            {func(_, _ *api.Node, block *api.Block) { block.Bad = true }, 1},
		"another node down": {func(_, other *api.Node, _ *api.Block) { other.Down = true }, 2},
	} {
		config, stripe := fixture(t, 8)
		held := config.Nodes[stripe.Blocks[0].Node]
		held.Down = true
		held.MaintenanceUntil = 2 * anHour
		c.change(held, config.Nodes[stripe.Blocks[8].Node], stripe.Blocks[0])
		if n := newClusterView(config, &Conditions{}, false, anHour, 0).assess(stripe); n.due.Len() != c.due {
			t.Errorf("%s: %+v", name, n)
		}
	}
}

func TestARebuildGoesAroundWhatIsSlow(t *testing.T) {
	config, stripe := fixture(t, 8)
	config.Nodes[stripe.Blocks[0].Node].Mode = api.NodeMode_NODE_MODE_FAILED
	planWith := func(conditions *Conditions, avoid avoided) repair.Plan {
		v := newClusterView(config, conditions, false, 0, 0)
		v.makePlanner()
		plan, _, err := v.plan(stripe, v.assess(stripe), avoid)
		if err != nil {
			t.Fatal(err)
		}
		return plan
	}
	reads := func(plan repair.Plan, node string) bool {
		return slices.ContainsFunc(plan.Hops(), func(hop repair.Hop) bool { return hop.From == node })
	}
	usual := planWith(&Conditions{}, avoided{})
	helper, target := usual.Hops()[0].From, usual.Moves[0].Node
	block := stripe.Blocks[slices.IndexFunc(stripe.Blocks, func(b *api.Block) bool { return b.Node == helper })]
	slowDisk := withSickDisk(config.Nodes, block, api.DiskState_DISK_STATE_SLOW)
	if reads(planWith(slowDisk, avoided{}), helper) || reads(planWith(&Conditions{}, avoided{helpers: []string{helper}}), helper) {
		t.Errorf("%s is still a helper", helper)
	}
	if got := planWith(slowDisk.With(target, Slow, nil), avoided{}).Moves[0].Node; got == target {
		t.Errorf("%s is still the target", got)
	}
	// With nothing else left, slow nodes and avoided helpers will do.
	var all []string
	for id := range config.Nodes {
		all = append(all, id)
		if id != helper {
			slowDisk = slowDisk.With(id, Slow, nil)
		}
	}
	if plan := planWith(slowDisk, avoided{targets: all, helpers: all}); len(plan.Moves) != 1 {
		t.Errorf("got %+v", plan)
	}
}
