package admin

import (
	"strings"
	"testing"
	"time"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/network/leader"
)

func TestWaitingForAMigration(t *testing.T) {
	misplaced := func(node *api.NodeStatus, repair *api.RepairStatus) *api.StatusResponse {
		return &api.StatusResponse{
			Stripes: &api.StripeCounts{Misplaced: 2}, Nodes: []*api.NodeStatus{node}, Repair: repair, Warnings: []string{"start n1"},
		}
	}
	up := &api.NodeStatus{Id: "n1", State: "up", InLayout: true}
	down := &api.NodeStatus{Id: "n1", State: "down", InLayout: true}
	for name, c := range map[string]struct {
		status  *api.StatusResponse
		err     error
		after   time.Duration
		reached bool
		failure string
	}{
		"idle":               {status: misplaced(up, nil), reached: true},
		"surveying":          {status: &api.StatusResponse{Surveying: true}},
		"busy":               {status: misplaced(up, &api.RepairStatus{Queued: 1}), after: time.Minute},
		"stalled":            {status: misplaced(up, &api.RepairStatus{Queued: 1, LastError: "disk"}), after: time.Hour, failure: "disk"},
		"slow":               {status: misplaced(up, &api.RepairStatus{Running: 1, Links: []*api.Link{{UpBytes: 1}}}), after: time.Hour},
		"paused":             {status: misplaced(up, &api.RepairStatus{Queued: 1, Paused: true}), after: time.Hour},
		"another is failed":  {status: misplaced(&api.NodeStatus{State: "failed", InLayout: true}, nil), reached: true},
		"down for a moment":  {status: misplaced(down, nil)},
		"down":               {status: misplaced(down, nil), after: time.Minute, failure: "start n1"},
		"full":               {status: misplaced(&api.NodeStatus{Id: "n1", State: "up", InLayout: true, Full: true}, nil), after: time.Minute, failure: "n1 is full"},
		"an election":        {err: leader.ErrUnreachable, after: time.Minute},
		"no leader for long": {err: leader.ErrUnreachable, after: time.Hour, failure: "no metaserver"},
	} {
		warnings := 0
		observer := Observer{Progress: func(_, _ int64) {}, Warn: func(string, ...any) { warnings++ }}
		began := time.Now()
		w := newWaiter(MigrationGoal(nil, nil), observer, began)
		for range 2 {
			reached, err := w.observe(c.status, c.err, began.Add(c.after))
			if reached != c.reached || (err == nil) != (c.failure == "") || err != nil && !strings.Contains(err.Error(), c.failure) {
				t.Errorf("%s: got %v, %v; want %v, %q", name, reached, err, c.reached, c.failure)
			}
		}
		if warnings > 1 {
			t.Errorf("%s: it repeated itself, with %d warnings", name, warnings)
		}
	}
}

func TestWorkLeavesOutTheFailedRack(t *testing.T) {
	before := &api.Work{Blocks: 1, Bytes: 10, UpBytes: map[string]int64{"b": 20}}
	after := &api.Work{
		Blocks: 3, Bytes: 30,
		UpBytes: map[string]int64{"b": 50, "c": 10}, DownBytes: map[string]int64{"a": 20, "b": 10, "c": 10},
	}
	nodes := []*api.NodeStatus{{Id: "a0", Rack: "a"}, {Id: "a1", Rack: "a"}, {Id: "b0", Rack: "b"}, {Id: "c0", Rack: "c"}}
	// The links of b and c carry 30, 10, 10 and 10: the busiest is twice the mean.
	if got := workBetween(before, after, nodes, []string{"a0"}, time.Second); got.Amount != (Amount{2, 20, 40}) || got.Imbalance != 1 {
		t.Errorf("got %+v", got)
	}
}
