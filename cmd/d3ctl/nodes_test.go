package main

import (
	"context"
	"slices"
	"strings"
	"testing"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/app/admin"
)

// clusterWithData returns a cluster under rs-2-1 in which every node holds blocks.
func clusterWithData(t *testing.T, racks ...int) shell {
	s := newCluster(t, racks...)
	s.ok("layout", "apply", "--code=2+1", "--block-size=4k")
	slots := ask[[]layoutJSON](s, "layout", "show")[0].Slots
	s.put("b/k", noise(max(int(slots)*2<<12, 2<<20)))
	return s
}

func inMaintenance(s shell) (ids []string) {
	for _, node := range ask[statusJSON](s, "status").Nodes {
		if node.MaintenanceSeconds > 0 {
			ids = append(ids, node.ID)
		}
	}
	return ids
}

func TestMaintenance(t *testing.T) {
	t.Parallel()
	s := newCluster(t, 2, 1)
	expectText(t, s.ok("maintenance", "start", "r0"), "In maintenance for 1h: r0n0, r0n1.", "`d3ctl maintenance stop r0`")
	if got, want := s.ok("maintenance", "start", "r1n0", "--for=90s", "--json"), `{"nodes":["r1n0"],"seconds":90}`+"\n"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	expectText(t, s.ok("maintenance", "stop", "r0n0,r1"), "Out of maintenance: r0n0, r1n0.")
	if got := inMaintenance(s); !slices.Equal(got, []string{"r0n1"}) {
		t.Errorf("in maintenance: %v", got)
	}
	if got := ask[maintenanceJSON](s, "maintenance", "stop", "r0n1"); got.Seconds != 0 || len(inMaintenance(s)) != 0 {
		t.Errorf("got %+v, and in maintenance: %v", got, inMaintenance(s))
	}
	s.fails(1, "r9", "maintenance", "start", "r9")
}

func TestMoveNode(t *testing.T) {
	t.Parallel()
	s := newCluster(t, 2, 1, 1)
	s.ok("layout", "apply", "--code=2+1")
	rackOfNode := func() string {
		nodes := ask[statusJSON](s, "status").Nodes
		return nodes[slices.IndexFunc(nodes, func(n nodeJSON) bool { return n.ID == "r0n1" })].Rack
	}
	if got := ask[moveNodeJSON](s, "move-node", "r0n1", "r3", "--dry-run"); !got.DryRun || got.Rack != "r3" || rackOfNode() != "r0" {
		t.Errorf("the dry run gave %+v, and left the node in %s", got, rackOfNode())
	}
	expectText(t, s.ok("move-node", "r0n1", "r3"), "r0n1 is now in rack r3", "`--rack r3`")
	if rack := rackOfNode(); rack != "r3" {
		t.Errorf("the node is in %s", rack)
	}
	s.fails(1, "r9n9", "move-node", "r9n9", "r0")
}

func TestMoveNodeNeedsForceToWeakenStripes(t *testing.T) {
	t.Parallel()
	s := clusterWithData(t, 1, 1, 1)
	s.fails(1, "--force", "move-node", "r2n0", "r1")
	if got := ask[moveNodeJSON](s, "move-node", "r2n0", "r1", "--force"); got.ID != "r2n0" || got.DryRun {
		t.Errorf("got %+v", got)
	}
}

func TestLayoutUndo(t *testing.T) {
	t.Parallel()
	s := clusterWithData(t, 1, 1, 1, 1)
	placement := func() string { return ask[[]layoutJSON](s, "layout", "show")[0].Placement }
	expectText(t, s.ok("layout", "apply", "--wait"), "No block had to move.")

	moved := ask[admin.Work](s, "layout", "apply", "--placement=random", "--wait")
	dry := ask[movement](s, "layout", "undo", "--dry-run")
	if !dry.DryRun || dry.Blocks == 0 || placement() != "random" {
		t.Errorf("after %+v, the dry run gave %+v and left the placement %s", moved, dry, placement())
	}
	expectText(t, s.ok("layout", "undo", "--wait"), "d3 placement", "Moved ")
	if status := ask[statusJSON](s, "status"); status.Stripes.Misplaced != 0 || placement() != "d3" {
		t.Errorf("after the undo, the status is %+v", status)
	}
}

func TestNewVerbsUnderAnOldLeader(t *testing.T) {
	t.Parallel()
	old := &oldMember{}
	s := serve(t, old, &old.address)
	for line, text := range map[string]string{
		"maintenance start r0": "maintenance needs level 2",
		"maintenance stop r0":  "`d3ctl upgrade finish`",
		"move-node r0n0 r1":    "move-node needs level 2",
		"layout undo":          "layout undo needs level 2",
		"can-stop r0":          "stop one machine at a time",
	} {
		if stdout := s.fails(1, text, strings.Fields(line+" --json")...); stdout != "" {
			t.Errorf("%s printed %q", line, stdout)
		}
	}
}

// stoppable lets one node stop, and no more.
type stoppable struct{ fixedLeader }

func (*stoppable) CanStop(_ context.Context, request *api.CanStopRequest) (*api.CanStopResponse, error) {
	response := &api.CanStopResponse{Nodes: request.Names, Metaservers: []string{"m1"}}
	if len(request.Names) > 1 {
		response.Reasons = []string{"one reason", "another"}
	}
	return response, nil
}

func TestCanStop(t *testing.T) {
	t.Parallel()
	leader := &stoppable{}
	s := serve(t, leader, &leader.address)
	expectText(t, s.ok("can-stop", "a"), "Reads and writes would go on without node a and metaserver m1.\n")
	expectText(t, s.ok("can-stop", "a", "--json"), `{"can_stop":true,"nodes":["a"],"metaservers":["m1"],"reasons":[]}`)

	const refusal = "do not stop nodes a, b and metaserver m1 now:\n  one reason\n  another\n"
	if stdout := s.fails(1, refusal, "can-stop", "a,b"); stdout != "" {
		t.Errorf("it printed %q", stdout)
	}
	if got := decode[canStopJSON](t, s.fails(1, refusal, "can-stop", "a", "b", "--json")); got.CanStop || len(got.Reasons) != 2 {
		t.Errorf("got %+v", got)
	}
}

func TestNamesAreCompleted(t *testing.T) {
	t.Parallel()
	s := serveStatus(t, sickStatus())
	for line, want := range map[string]string{
		"can-stop":             "r0n0 r0n1 r1n0 r0 r1 m1 m2",
		"maintenance start r0": "r0n0 r0n1 r1n0 r0 r1",
		"maintenance stop":     "r0n0 r0n1 r1n0 r0 r1",
		"move-node":            "r0n0 r0n1 r1n0",
		"move-node r0n0":       "r0 r1",
		"move-node r0n0 r1":    "",
	} {
		args := append([]string{"__complete"}, strings.Fields(line)...)
		candidates, _, _ := strings.Cut(s.ok(append(args, "")...), ":")
		if got := strings.Join(strings.Fields(candidates), " "); got != want {
			t.Errorf("%s: got %q, want %q", line, got, want)
		}
	}
}
