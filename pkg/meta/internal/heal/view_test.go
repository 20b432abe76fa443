package heal

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/pkg/codec"
	"github.com/d3store/d3store/pkg/meta/internal/state"
	"github.com/d3store/d3store/pkg/placement"
	"github.com/d3store/d3store/pkg/repair"
)

// fixture returns racks of three nodes under rs-6-3, and a stripe at home.
func fixture(t *testing.T, racks int) (*state.ClusterConfig, *api.Stripe) {
	t.Helper()
	config := &state.ClusterConfig{Nodes: map[string]*api.Node{}, Settings: state.Settings{RepairAfter: 10 * time.Minute, RepairMethod: repair.Aggregate}}
	var nodes []placement.Node
	for i := range 3 * racks {
		id, rack := fmt.Sprintf("r%dn%d", i/3, i%3), fmt.Sprint("r", i/3)
		config.Nodes[id] = &api.Node{Id: id, Rack: rack, Disks: []uint64{1}}
		nodes = append(nodes, placement.Node{ID: id, Rack: rack})
	}
	code, _ := codec.RS(6, 3)
	layout, err := placement.New(code, nodes, placement.D3)
	if err != nil {
		t.Fatal(err)
	}
	config.Current = &state.Layout{Layout: layout}
	config.Layouts = map[string]*state.Layout{"rs-6-3": config.Current}
	stripe := &api.Stripe{Code: "rs-6-3"}
	for _, node := range layout.Home(0) {
		stripe.Blocks = append(stripe.Blocks, &api.Block{Node: node, Disk: 1})
	}
	return config, stripe
}

func TestWhenMissingBlocksFallDue(t *testing.T) {
	for _, test := range []struct {
		down           int
		gone           time.Duration
		massOutage     bool
		lastMassOutage time.Duration
		due            int
	}{
		{down: 1, gone: 9 * time.Minute},
		{down: 1, gone: 10 * time.Minute, due: 1},
		{down: 2, gone: time.Minute},
		{down: 2, gone: 2 * time.Minute, due: 2},
		{down: 2, gone: time.Hour, massOutage: true},
		{down: 1, gone: time.Hour, lastMassOutage: 55 * time.Minute},
	} {
		config, stripe := fixture(t, 8)
		for _, block := range stripe.Blocks[:test.down] {
			config.Nodes[block.Node].Down = true
		}
		n := newClusterView(config, &Conditions{}, test.massOutage, int64(test.gone), int64(test.lastMassOutage)).assess(stripe)
		if n.missing.Len() != test.down || n.due.Len() != test.due || n.margin != 3-test.down {
			t.Errorf("%+v: got %+v", test, n)
		}
	}
}

func TestWhatCountsAsAStorm(t *testing.T) {
	for _, test := range []struct {
		racks, down int
		rebuilt     bool
		want        bool
	}{
		{racks: 8, down: 8},
		{racks: 8, down: 9, want: true},
		{racks: 8, down: 9, rebuilt: true},
		{racks: 3, down: 3},
		{racks: 3, down: 4, want: true},
	} {
		config, _ := fixture(t, test.racks)
		for i := range test.down {
			config.Nodes[fmt.Sprintf("r%dn%d", i/3, i%3)].Down = true
		}
		if got := isMassOutage(config, 0, func(string) bool { return !test.rebuilt }); got != test.want {
			t.Errorf("%+v: got %v", test, got)
		}
	}
}

func TestTargets(t *testing.T) {
	config, stripe := fixture(t, 8)
	home := stripe.Blocks[0].Node
	target := func(avoid ...string) string {
		o := newClusterView(config, &Conditions{Nodes: map[string]NodeCondition{home: Full}}, false, 0, 0)
		o.planner = o.Planner(func(node *api.Node) bool { return o.acceptsBlocks(node.Id) })
		plan, rebuilds, err := o.plan(stripe, o.assess(stripe), avoided{targets: avoid})
		if err != nil || !rebuilds {
			t.Fatalf("rebuilds %v: %v", rebuilds, err)
		}
		return plan.Moves[0].Node
	}
	stripe.Blocks[0].Bad = true
	if got := target(); got != home {
		t.Errorf("a rotten block on a full node goes to %s, not back to %s", got, home)
	}
	second := target(home)
	if third := target(home, second); second == home || third == home || third == second {
		t.Errorf("after failures at %s the block goes to %s, then %s", home, second, third)
	}
}

func TestTheLedgerServesTheMostEndangeredFirst(t *testing.T) {
	l := newStripeTracker()
	for id, n := range []stripeNeeds{
		{awayFromHome: 2, movable: 2, margin: 3},
		{missing: 1, due: 1, margin: 2},
		{missing: 7, due: 7},
		{missing: 1, margin: 2},
		{missing: 15, due: 15, margin: -1, unreadable: true},
	} {
		e, _ := trackedStripeFor(n, true, 10)
		l.set(uint64(id), e)
	}
	if l.degraded != 4 || l.misplaced != 1 || l.leftBytes != 60 || l.inStage[waiting] != 1 || !slices.Equal(l.someUnreadable(9), []uint64{4}) {
		t.Errorf("totals: %+v", l)
	}
	var order []uint64
	for id, ok := l.pop(moveMargin + 1); ok; id, ok = l.pop(moveMargin + 1) {
		order = append(order, id)
	}
	if !slices.Equal(order, []uint64{2, 1, 0}) {
		t.Errorf("order %v", order)
	}
	for id := range uint64(5) {
		l.remove(id)
	}
	if l.degraded != 0 || l.leftBytes != 0 || l.inStage != [stages]int64{} {
		t.Errorf("totals of nothing: %+v", l)
	}
}
