package meta_test

import (
	"errors"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/app/localcluster"
	"github.com/d3store/d3store/internal/testkit/testcluster"
	"github.com/d3store/d3store/pkg/datanode"
)

func startRacks(t *testing.T, code string, metaservers int, racks ...int) cluster {
	t.Parallel()
	options := localcluster.Options{Racks: racks, Metaservers: metaservers}
	c := cluster{testcluster.Start(t, testcluster.Options{Options: options, Code: code}), t}
	c.Set("compact-after", "never")
	c.putMany("k", 40)
	c.awaitSettled()
	return c
}

func (c cluster) awaitSettled() *api.StatusResponse {
	c.t.Helper()
	return c.AwaitStatus("every stripe to be whole and at home", func(s *api.StatusResponse) bool { return s.Health == "ok" && s.Stripes.Misplaced == 0 })
}

func (c cluster) stopNodes(ids ...string) {
	c.t.Helper()
	for _, id := range ids {
		must(c.t, c.StopNode(id))
	}
	c.AwaitStatus("the nodes to be down", func(s *api.StatusResponse) bool {
		return !slices.ContainsFunc(s.Nodes, func(n *api.NodeStatus) bool { return n.Alive && slices.Contains(ids, n.Id) })
	})
}

func (c cluster) expectCanStop(reasons string, names ...string) {
	c.t.Helper()
	response, err := c.Admin.CanStop(c.t.Context(), &api.CanStopRequest{Names: names})
	must(c.t, err)
	var got []string
	for _, reason := range response.Reasons {
		got = append(got, strings.Fields(reason)[0])
	}
	if strings.Join(got, " ") != reasons {
		c.t.Errorf("stopping %v: %q", names, response.Reasons)
	}
}

func TestARackInMaintenanceIsNotRebuiltUntilThatEnds(t *testing.T) {
	c := startRacks(t, "rs-2-2", 1, 2, 2, 2)
	c.Set("repair-after", "0")
	hold := func(length time.Duration) {
		response, err := c.Admin.SetMaintenance(t.Context(), &api.SetMaintenanceRequest{Names: []string{"r0"}, LengthNanos: int64(length)})
		if err != nil || !slices.Equal(response.Nodes, []string{"r0n0", "r0n1"}) {
			t.Fatalf("got %v: %v", response, err)
		}
	}
	hold(time.Hour)
	c.stopNodes("r0n0", "r0n1")
	status := c.AwaitStatus("the stripes to wait", func(s *api.StatusResponse) bool { return s.Repair.Waiting > 0 })
	if status.Repair.Waiting != status.Stripes.Degraded || status.Repair.Rebuilt.GetBlocks() != 0 {
		t.Errorf("got %v", status)
	}
	c.AwaitWarning("In maintenance: r0n0, r0n1")
	hold(0)
	c.AwaitStatus("the repair", func(s *api.StatusResponse) bool { return s.Health == "ok" })
	c.AwaitWarning("Down, and holding no blocks: r0n0, r0n1")
	if _, err := c.Admin.SetMaintenance(t.Context(), &api.SetMaintenanceRequest{Names: []string{"r9"}}); err == nil {
		t.Error("an unknown name was taken")
	}
}

func TestCanStopAndStatusWithServersAway(t *testing.T) {
	c := startRacks(t, "rs-2-1", 3, 1, 1, 1, 1)
	c.AwaitStatus("a quiet status", func(s *api.StatusResponse) bool { return len(s.Warnings) == 0 && s.Writable && len(s.Metaservers) == 3 })
	follower := slices.IndexFunc(c.Status().Metaservers, func(m *api.MetaserverStatus) bool { return m.State == "follower" })
	another := localcluster.MetaID((follower + 1) % 3)
	c.expectCanStop("", "r0", another)
	c.expectCanStop("Some Writes", "r0", "r1n0")

	c.stopMeta(follower)
	c.AwaitWarning("Metaserver "+localcluster.MetaID(follower), "does not answer", "If one more metaserver fails, all reads and writes stop")
	c.expectCanStop("Only", another)
	c.expectCanStop("", localcluster.MetaID(follower))

	c.stopNodes("r0n0")
	c.expectCanStop("", "r0n0")
	c.expectCanStop("Some Writes", "r1n0")
	c.stopNodes("r1n0")
	c.AwaitWarning("Writes are refused", "needs at least 3 nodes")
	if c.Status().Writable {
		t.Error("it is writable")
	}
}

func TestADrainThatIsCalledOffMovesNothing(t *testing.T) {
	c := startRacks(t, "rs-2-1", 1, 2, 2, 2, 2)
	c.PauseRepair(true)
	for _, id := range []string{"r0n0", "r1n1"} {
		_, err := c.Admin.DrainNode(t.Context(), &api.DrainNodeRequest{Id: id})
		must(t, err)
	}
	c.AwaitStatus("blocks to move", func(s *api.StatusResponse) bool { return s.Stripes.Misplaced > 0 })
	if _, err := c.Admin.UndoLayout(t.Context(), &api.UndoLayoutRequest{}); err == nil || !strings.Contains(err.Error(), "restore-node") {
		t.Errorf("undoing a drain: %v", err)
	}
	c.RestoreNode("r0n0")
	c.RestoreNode("r1n1")
	c.awaitSettled() // Repair is still paused.
}

func TestAChangeOfLayoutThatIsUndoneMovesNothing(t *testing.T) {
	c := startRacks(t, "rs-2-1", 1, 2, 2, 2)
	c.PauseRepair(true)
	added, err := datanode.Start(t.Context(), datanode.Config{ID: "added", Rack: "r9", Dirs: []string{t.TempDir()}, Meta: c.Meta(), Listen: "127.0.0.1:0"})
	must(t, err)
	defer added.Close()
	c.ApplyLayout("", 0)
	c.AwaitStatus("blocks to move", func(s *api.StatusResponse) bool { return s.Stripes.Misplaced > 0 })
	undone, err := c.Admin.UndoLayout(t.Context(), &api.UndoLayoutRequest{})
	if err != nil || undone.Movement.Blocks != 0 {
		t.Fatalf("got %v: %v", undone, err)
	}
	c.awaitSettled()
	c.AwaitWarning("Not in the layout: added")
}

func TestAMovedNodeKeepsItsBlocks(t *testing.T) {
	c := startRacks(t, "rs-2-1", 1, 1, 1, 1, 1)
	move := func(id, rack string) error {
		_, err := c.Admin.MoveNode(t.Context(), &api.MoveNodeRequest{Id: id, Rack: rack})
		return err
	}
	config := datanode.Config{ID: "r0n0", Rack: "r1", Dirs: []string{c.NodeDir("r0n0")}, Meta: c.Meta(), Listen: "127.0.0.1:0"}
	must(t, c.StopNode("r0n0"))
	if _, err := datanode.Start(t.Context(), config); err == nil || !strings.Contains(err.Error(), "d3ctl move-node") {
		t.Fatalf("in another rack: %v", err)
	}
	c.PauseRepair(true)
	must(t, move("r0n0", "r1"))
	moved, err := datanode.Start(t.Context(), config)
	must(t, err)
	defer moved.Close()
	c.AwaitWarning("losing one rack would lose data")
	c.expectCanStop("Some Writes", "r1")
	c.PauseRepair(false)
	if status := c.awaitSettled(); status.Repair.Rebuilt.GetBlocks() != 0 || strings.Contains(strings.Join(status.Warnings, ""), "one rack") {
		t.Errorf("got %v", status)
	}
	if err := move("r2n0", "r1"); err == nil || !strings.Contains(err.Error(), "--force") {
		t.Errorf("down to two racks: %v", err)
	}
	must(t, errors.Join(moved.Close(), c.StopNode("r1n0")))
	c.ExpectStored()
}

func TestStatusSpeaksForTheWeakestData(t *testing.T) {
	c := startRacks(t, "rs-2-1", 1, 3, 3, 3)
	c.ApplyLayout("rs-6-3", 0)
	c.AwaitWarning("40 stripes are still stored under rs-2-1", "--convert")
	if survives := c.Status().Survives; !strings.Contains(survives, "any 1 node") {
		t.Errorf("the data %s", survives)
	}
	c.Delete(slices.Collect(maps.Keys(c.Stored))...)
	c.AwaitStatus("the new code to count", func(s *api.StatusResponse) bool { return strings.Contains(s.Survives, "any 3 nodes") })
}
