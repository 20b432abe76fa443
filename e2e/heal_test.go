package e2e

import (
	"maps"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/e2e/internal/rig"
)

func TestHealsWithNoCommand(t *testing.T) {
	t.Parallel()
	c, objects := loaded(t, rig.Options{Racks: rig.Even(8, 3), Metaservers: 3}, 6, 3, 32<<10, 168)
	c.Ctl("config", "set", "repair-after", "0")
	lose := func(nodes []*rig.Process, meanwhile func()) {
		for _, node := range nodes {
			node.Wipe()
		}
		awaitDown(c, nodes...)
		meanwhile()
		expectSound(c, objects)
		for _, node := range nodes {
			if blocks := rig.NodeStatus(c.Status(), node.ID).Blocks; blocks != 0 {
				t.Fatalf("%s is gone, but is said to hold %d blocks", node.ID, blocks)
			}
			node.Start()
		}
		c.WaitUp()
		if status := c.WaitHealed(); status.Stripes.Misplaced != 0 {
			t.Fatalf("%d stripes did not go back to the blank nodes", status.Stripes.Misplaced)
		}
	}
	t.Log("one node, and the leader in mid-repair")
	c.Ctl("config", "set", "repair-limit", "200kB/s")
	lose(c.Nodes[:1], func() {
		awaitMidRepair(c)
		leader := c.Leader()
		leader.Kill()
		c.Ctl("config", "set", "repair-limit", "auto")
		leader.Start()
	})
	t.Log("m nodes in different racks")
	lose([]*rig.Process{c.Server("r1n0"), c.Server("r2n1"), c.Server("r3n2")}, func() {})
	t.Log("a whole rack")
	lose(c.Rack("r5"), func() {})
	awaitNoLeak(c)
}

func TestRestoreNodePutsEveryBlockBack(t *testing.T) {
	t.Parallel()
	c, objects := loaded(t, rig.Options{Racks: rig.Even(8, 3)}, 6, 3, 2<<10, 504)
	first := whereabouts(c)
	failAsThePaperSays := func(id string) {
		t.Helper()
		if work := c.Await("fail-node", id); work.Blocks != 189 || work.CrossRackBytes != 2*work.Bytes || work.Imbalance != 0 {
			t.Fatalf("failing %s: got %+v, want 189 blocks, μ = 2 and λ = 0", id, work)
		}
	}
	restore := func(id string) rig.Work {
		c.Server(id).Start()
		c.WaitUp()
		return c.Await("restore-node", id)
	}
	c.Server("r0n0").Wipe()
	failAsThePaperSays("r0n0")
	if work := restore("r0n0"); work.Blocks != 189 || work.CrossRackBytes != work.Bytes {
		t.Fatalf("restoring a blank node: got %+v, want each of 189 blocks copied once", work)
	}
	if !maps.EqualFunc(first, whereabouts(c), slices.Equal) {
		t.Fatal("some blocks are not where they first were")
	}
	awaitNoLeak(c) // A stand-in that still had its copy would need no repair traffic.

	c.Server("r4n1").Kill()
	failAsThePaperSays("r4n1")
	c.Server("r6n2").Wipe()
	c.Await("fail-node", "r6n2")
	expectSound(c, objects)

	if work := restore("r4n1"); work.Blocks == 0 || work.CrossRackBytes > work.Bytes/10 {
		t.Fatalf("restoring a node that has its blocks: got %+v, want them kept, not copied", work)
	}
	restore("r6n2")
	if !maps.EqualFunc(first, whereabouts(c), slices.Equal) {
		t.Fatal("after two restores, some blocks are not where they first were")
	}
	expectSound(c, objects)
	awaitNoLeak(c)
}

func TestAbsencesThatCostNoRepair(t *testing.T) {
	t.Parallel()
	c, objects := loaded(t, rig.Options{Racks: rig.Even(5, 2)}, 3, 2, 8<<10, 40)
	comeBack := func(nodes []*rig.Process) {
		t.Helper()
		for _, node := range nodes {
			node.Start()
		}
		c.WaitUp()
		if rebuilt := c.WaitHealed().Repair.Rebuilt.GetBlocks(); rebuilt != 0 {
			t.Fatalf("%d blocks were rebuilt", rebuilt)
		}
	}

	t.Log("a reboot")
	c.Nodes[0].Kill()
	objects = append(objects, c.Store("unnoticed/", 10, 24<<10)...)
	if status := awaitDown(c, c.Nodes[0]); status.Health != "degraded" || status.Repair.Waiting == 0 {
		t.Fatalf("with a node down: %v", status)
	}
	objects = append(objects, c.Store("noticed/", 10, 24<<10)...)
	c.Check(objects)
	comeBack(c.Nodes[:1])

	t.Log("half of the cluster at once")
	for _, node := range c.Nodes[:5] {
		node.Kill()
	}
	awaitDown(c, c.Nodes[:5]...)
	c.Ctl("config", "set", "repair-after", "0")
	status := c.Status()
	if status.Health != "unreadable" || status.Repair.Running+status.Repair.Queued != 0 ||
		!strings.Contains(strings.Join(status.Warnings, " "), "check the network") {
		t.Fatalf("in a partition: %v", status)
	}
	if outcome := c.Try("fsck"); outcome.Code != 1 || !strings.Contains(outcome.Stdout, "test/old/") {
		t.Fatalf("fsck does not name the objects that cannot be read: %+v", outcome)
	}
	c.Refuses("--force", "fail-node", c.Nodes[0].ID)
	c.Ctl("config", "set", "repair-after", "10m")
	comeBack(c.Nodes[:5])
	expectSound(c, objects)
}

// Pausing cancels repairs half way, which leaves their buffers dirty for the next.
func TestRepairOutlivesPausesAndItsOwnNodes(t *testing.T) {
	t.Parallel()
	c, objects := loaded(t, rig.Options{Racks: rig.Even(5, 3)}, 6, 3, 300<<10, 40)
	c.Ctl("config", "set", "repair-limit", "1MB/s")
	c.Ctl("config", "set", "repair-after", "0")
	c.Nodes[0].Wipe()
	c.Ctl("fail-node", c.Nodes[0].ID)
	c.WaitFor("bytes to move", func(status *api.StatusResponse) bool {
		return slices.ContainsFunc(status.Repair.Links, func(l *api.Link) bool { return l.UpBytes > 0 })
	})
	c.Ctl("repair", "pause")
	paused := c.WaitFor("the repair to stop", func(status *api.StatusResponse) bool { return status.Repair.Running == 0 })
	if !paused.Repair.Paused || paused.Repair.Queued == 0 || paused.Repair.LeftBytes == 0 {
		t.Fatalf("paused: %v", paused.Repair)
	}
	c.Ctl("repair", "resume")
	c.WaitFor("the repair to go on", func(status *api.StatusResponse) bool { return status.Repair.Running > 0 })

	// Every other node is a helper of some plans and the target of others.
	frozen, dead := c.Server("r2n1"), c.Server("r3n2")
	frozen.Signal(syscall.SIGSTOP)
	dead.Kill()
	c.Check(objects[:8])
	c.Ctl("config", "set", "repair-limit", "none")
	awaitDown(c, frozen, dead)
	expectSound(c, objects)
	frozen.Signal(syscall.SIGCONT)
	c.WaitUp()
	expectSound(c, objects)
}

func TestAFailedDiskCostsOnlyItsBlocks(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, rig.Options{Racks: rig.Even(4, 1)})
	node, second := c.Nodes[0], c.NewNode("second-disk", "r0") // It only lends its directory.
	node.Stop()
	node.Flags = append(node.Flags, "--dir", second.Dir)
	node.Start()
	c.WaitUp()
	c.Ctl("layout", "apply", "--code", "rs-2-1", "--block-size", "4KiB")
	objects := c.Store("", 60, 8<<10)
	lost, kept := len(second.BlockFiles()), node.BlockFiles()
	if lost == 0 || len(kept) == 0 {
		t.Fatalf("the disks hold %d and %d blocks", len(kept), lost)
	}
	rig.Must(t, os.Rename(second.Dir, second.Dir+".unmounted"))
	c.WaitFor("the disk to be missed", func(status *api.StatusResponse) bool {
		return len(rig.NodeStatus(status, node.ID).FailedDirs) == 1 && status.Repair.Rebuilt.GetBlocks() > 0
	})
	expectSound(c, objects)
	if rebuilt := c.Status().Repair.Rebuilt.Blocks; rebuilt != int64(lost) {
		t.Errorf("%d blocks were rebuilt for a disk of %d", rebuilt, lost)
	}
	for _, path := range kept {
		if _, err := os.Stat(path); err != nil {
			t.Errorf("a block on the good disk was touched: %v", err)
		}
	}
}

func TestScrubFindsRottenAndMissingBlocks(t *testing.T) {
	t.Parallel()
	c, objects := loaded(t, rig.Options{Racks: rig.Even(4, 1)}, 2, 1, 100<<10, 4)
	stripes, first := c.Stripes(), whereabouts(c)
	// No healthy read touches a parity block.
	path := c.BlockFile(stripes[0], 2)
	data, err := os.ReadFile(path)
	rig.Must(t, err)
	data[len(data)/2] ^= 1
	rig.Must(t, os.WriteFile(path, data, 0o600))
	rig.Must(t, os.Remove(c.BlockFile(stripes[1], 2)))
	c.Ctl("config", "set", "scrub-every", "1s")
	c.WaitFor("both to be rebuilt", func(status *api.StatusResponse) bool { return status.Repair.Rebuilt.GetBlocks() == 2 })
	expectSound(c, objects)
	if moved := c.Status().Repair.Moved.GetBlocks(); moved != 0 || !maps.EqualFunc(first, whereabouts(c), slices.Equal) {
		t.Errorf("the blocks were not rebuilt in place; %d were moved", moved)
	}
	awaitNoLeak(c)
}
