package e2e

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/e2e/internal/rig"
	"github.com/d3store/d3store/pkg/client"
)

func TestSwappedBlockFilesAreBothBad(t *testing.T) {
	t.Parallel()
	c, objects := loaded(t, rig.Options{Racks: rig.Even(3, 2)}, 3, 2, 100<<10, 1)
	stripe := c.Stripes()[0]
	a, b := c.BlockFile(stripe, 0), c.BlockFile(stripe, 1)
	rig.Must(t, errors.Join(os.Rename(a, a+".swap"), os.Rename(b, a), os.Rename(a+".swap", b)))
	c.Check(objects)
	c.WaitFor("both to be rebuilt", func(status *api.StatusResponse) bool { return status.Repair.Rebuilt.GetBlocks() == 2 })
	expectSound(c, objects)
}

func TestImpossibleDrainsAreRefused(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct {
		options rig.Options
		stripes int
		reason  string
	}{
		"too few nodes": {rig.Options{Racks: rig.Even(3, 1)}, 1, "cannot hold"},
		"the rack rule": {rig.Options{Racks: []int{1, 2, 2}}, 1, "rack rule"},
		"no room":       {rig.Options{Racks: rig.Even(4, 1), NodeFlags: []string{"--capacity", "1MiB"}}, 68, "free"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c, _ := loaded(t, test.options, 2, 1, 16<<10, test.stripes)
			c.WaitFor("the leader to hear of the data", func(status *api.StatusResponse) bool {
				return !slices.ContainsFunc(status.Nodes, func(n *api.NodeStatus) bool { return n.FreeBytes > n.CapacityBytes-n.Bytes })
			})
			c.Refuses(test.reason, "drain-node", "r0n0")
			c.Refuses("still holds blocks", "remove-node", "r0n0")
			if state := rig.NodeStatus(c.Status(), "r0n0").State; state != "up" {
				t.Errorf("the node is %s", state)
			}
		})
	}
}

func TestClientsAndTheLimitHoldDuringRepair(t *testing.T) {
	t.Parallel()
	const limit, blockBytes = 500_000, 64 << 10
	c, objects := loaded(t, rig.Options{Racks: rig.Even(4, 2)}, 2, 1, blockBytes, 96)
	c.Ctl("config", "set", "repair-limit", fmt.Sprint(limit))
	stop := steadyTraffic(t, c, objects)
	c.Nodes[0].Kill()
	work := c.Await("fail-node", c.Nodes[0].ID)
	written := stop()
	// A slow machine can only make this easier to meet.
	for rack, bytes := range c.Status().Repair.Rebuilt.UpBytes {
		if rate := float64(bytes) / work.Seconds; rate > 1.1*limit {
			t.Errorf("rack %s sent %.0f bytes a second under a limit of %d", rack, rate, limit)
		}
	}
	expectSound(c, append(objects, written...))
}

func TestFullDisksRefuseWritesAndTakeDeletes(t *testing.T) {
	t.Parallel()
	c, objects := loaded(t, rig.Options{Racks: rig.Even(4, 1), NodeFlags: []string{"--capacity", "1MiB"}}, 2, 1, 32<<10, 1)
	for {
		object := rig.Object{Key: fmt.Sprint(len(objects)), Seed: uint64(100 + len(objects)), Size: 64 << 10}
		err := object.Put(t.Context(), c.Client)
		if errors.Is(err, client.ErrFull) {
			break
		}
		rig.Must(t, err)
		if objects = append(objects, object); len(objects)*96<<10 > 4<<20 {
			t.Fatal("more was stored than the nodes can hold")
		}
	}
	if len(objects) < 34 {
		t.Errorf("full after %d objects, where 40 fit", len(objects))
	}
	c.WaitFor("status to say so", func(status *api.StatusResponse) bool {
		return strings.Contains(strings.Join(status.Warnings, " "), "Full:")
	})
	c.Check(objects)
	c.Ctl("config", "set", "delete-grace", "0")
	c.Ctl("rm", "-r", rig.Bucket)
	awaitNoLeak(c)
	c.WaitFor("room", func(status *api.StatusResponse) bool { return len(status.Warnings) == 0 })
	expectSound(c, c.Store("again/", 20, 64<<10))
}

func TestAKnownNodeOnTheWrongDirectory(t *testing.T) {
	t.Parallel()
	c, objects := loaded(t, rig.Options{Racks: rig.Even(4, 1)}, 2, 1, 4<<10, 12)
	other, _ := loaded(t, rig.Options{Racks: rig.Even(2, 1)}, 1, 1, 4<<10, 3)
	node := c.Nodes[0]
	held := len(node.BlockFiles())
	node.Stop()
	for reason, owner := range map[string]*rig.Process{"belongs to node": c.Nodes[1], "belong to cluster": other.Nodes[0]} {
		owner.Stop()
		files := owner.BlockFiles()
		node.Dir = owner.Dir
		node.Start()
		if code := node.Wait(); code != 1 || !strings.Contains(node.Log(), reason) {
			t.Fatalf("want exit status 1 and %q, got %d:\n%s", reason, code, node.Log())
		}
		if len(files) == 0 || !slices.Equal(files, owner.BlockFiles()) {
			t.Fatalf("the blocks of %s were touched", owner.ID)
		}
		owner.Start()
	}
	node.Dir = t.TempDir()
	node.Start()
	t.Cleanup(node.Kill)
	c.WaitUp()
	expectSound(c, objects)
	if rebuilt := c.Status().Repair.Rebuilt.GetBlocks(); rebuilt != int64(held) {
		t.Errorf("%d blocks were rebuilt for a node that lost %d", rebuilt, held)
	}
}

func TestRepairWaitsForALegalTarget(t *testing.T) {
	t.Parallel()
	c, objects := loaded(t, rig.Options{Racks: []int{1, 2, 2}}, 2, 1, 4<<10, 8)
	c.Nodes[0].Wipe()
	c.Refuses("add a node", "fail-node", "r0n0", "--wait")
	if status := c.Status(); status.Health != "degraded" || status.Repair.Stuck != 8 {
		t.Fatalf("with no target: %v", status)
	}
	c.Check(objects)
	c.AddNode(0, 1)
	expectSound(c, objects)
}
