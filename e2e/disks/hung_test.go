//go:build mounts

package disks

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/e2e/internal/loopdisk"
	"github.com/d3store/d3store/e2e/internal/rig"
	"github.com/d3store/d3store/internal/testkit/await"
)

// nodeWithDisks is the datanode that has several loop disks.
const nodeWithDisks = "r0n0"

// startWithSpareNodes starts eight datanodes under a code of five blocks. One has three disks.
func startWithSpareNodes(tb testing.TB) cluster {
	c := start(tb, rig.Options{Racks: rig.Even(4, 2), NodeFlags: loopdisk.SameCapacity()}, map[string]int{nodeWithDisks: 3})
	c.Ctl("layout", "apply", "--code", "rs-3-2")
	c.Ctl("config", "set", "delete-grace", "10s") // The traffic overwrites gigabytes.
	return c
}

func TestAHungDiskFailsNoRequest(t *testing.T) {
	t.Parallel()
	c := startWithSpareNodes(t)
	gateway := c.addS3()
	disks := c.disks[nodeWithDisks]
	hung := disks[0]
	hungID := c.awaitDisk(nodeWithDisks, hung, api.DiskState_DISK_STATE_OK)
	objects := append(c.Store("old/", 60, smallObject), c.storeUntilUsed(hungID)...)
	began := time.Now()
	traffic := startTraffic(t, gateway, 300*time.Millisecond)
	await.True(t, "a large request", func() bool { return traffic.rate(largePut, began, time.Now()) > 0 })

	t.Log("the disk hangs, and the node's other disks go on")
	thaw := hung.Freeze()
	c.awaitDisk(nodeWithDisks, hung, api.DiskState_DISK_STATE_HUNG)
	c.awaitWarning(nodeWithDisks, hung.Dir, "hung")
	for _, other := range disks[1:] {
		objects = append(objects, c.storeUntilUsed(c.awaitDisk(nodeWithDisks, other, api.DiskState_DISK_STATE_OK))...)
	}
	c.Check(objects)

	t.Log("another node is failed and rebuilt")
	failed := c.Server("r2n1")
	failed.Kill()
	c.Ctl("fail-node", failed.ID)
	status := c.WaitFor("the failed node to be rebuilt", func(status *api.StatusResponse) bool {
		return rig.NodeStatus(status, failed.ID).Blocks == 0
	})
	if status.Health != "degraded" || blocksOn(c.Stripes(), hungID) == 0 {
		t.Errorf("the hung disk's blocks should be missing, and wait for repair-after: %s", status.Summary)
	}

	t.Log("the hung disk's blocks are rebuilt")
	c.Ctl("config", "set", "repair-after", "1s")
	c.awaitEmptied(hungID)
	c.awaitDisk(nodeWithDisks, hung, api.DiskState_DISK_STATE_HUNG)

	t.Log("the disk returns")
	thaw()
	if id := c.awaitDisk(nodeWithDisks, hung, api.DiskState_DISK_STATE_OK); id != hungID {
		t.Errorf("disk %x came back as %x", hungID, id)
	}
	objects = append(objects, c.storeUntilUsed(hungID)...)
	t.Logf("the slowest request took %v", traffic.stop())
	c.expectSound(objects)
}

// BenchmarkHungDisk freezes one disk under clients that never rest. It compares their rate
// from 10 s to 30 s after the freeze with that of the 20 s before it. By the start of that
// time the first overwritten objects are being deleted, so both periods include deletes.
func BenchmarkHungDisk(b *testing.B) {
	const warmUp, period, settle = 15 * time.Second, 20 * time.Second, 10 * time.Second
	c := startWithSpareNodes(b)
	hung := c.disks[nodeWithDisks][0]
	traffic := startTraffic(b, c.addS3(), 0)
	time.Sleep(warmUp + period)

	frozen := time.Now()
	thaw := hung.Freeze()
	c.awaitWarning(nodeWithDisks, hung.Dir, "hung")
	b.ReportMetric(time.Since(frozen).Seconds(), "s-until-named")
	settled := frozen.Add(settle)
	time.Sleep(time.Until(settled.Add(period)))
	b.ReportMetric(traffic.stop().Seconds(), "s-slowest-request")
	thaw()

	for name, size := range map[string]int{"4KiB": smallPut, "16MiB": largePut} {
		before := traffic.rate(size, frozen.Add(-period), frozen)
		after := traffic.rate(size, settled, settled.Add(period))
		b.ReportMetric(before, name+"-requests/s-before")
		b.ReportMetric(100*after/before, name+"-%-after")
	}
	b.ReportMetric(0, "ns/op")
}

// startWithThreeMetaservers gives each metaserver a loop disk, and returns a gateway that
// has already called the leader.
func startWithThreeMetaservers(tb testing.TB) (cluster, s3) {
	c := start(tb, rig.Options{Racks: rig.Even(3, 1), Metaservers: 3}, map[string]int{"m1": 1, "m2": 1, "m3": 1})
	c.Ctl("layout", "apply", "--code", "rs-2-1")
	gateway := c.addS3()
	rig.Must(tb, gateway.put("before", rig.Bytes(1, smallPut)))
	return c, gateway
}

func TestALeaderWhoseDiskHangsGivesWay(t *testing.T) {
	t.Parallel()
	c, gateway := startWithThreeMetaservers(t)
	objects := c.Store("old/", 3, smallObject)
	old := c.Leader().ID
	awaitState := func(state string) *api.StatusResponse {
		t.Helper()
		return c.WaitFor(old+" to be shown as "+state, func(status *api.StatusResponse) bool {
			return slices.ContainsFunc(status.Metaservers, func(m *api.MetaserverStatus) bool { return m.Id == old && m.State == state })
		})
	}

	thaw := c.disks[old][0].Freeze()
	content := rig.Bytes(2, smallPut)
	await.NoError(t, func() error { return gateway.put("during", content) })
	rig.Must(t, gateway.check("during", content, &bytes.Buffer{}))
	if status := awaitState("hung"); status.Leader == old || !status.Writable {
		t.Errorf("with the disk of %s hung, %s leads and writable is %t", old, status.Leader, status.Writable)
	}
	c.awaitWarning(old, "hung")
	objects = append(objects, c.Store("new/", 3, smallObject)...)

	thaw()
	awaitState("follower")
	rig.Must(t, gateway.check("during", content, &bytes.Buffer{}))
	c.expectSound(objects)
}

// BenchmarkHungLeader freezes the leader's disk, and times one client until a put succeeds.
func BenchmarkHungLeader(b *testing.B) {
	c, gateway := startWithThreeMetaservers(b)
	disk := c.disks[c.Leader().ID][0]
	frozen := time.Now()
	disk.Freeze()
	puts := 0
	await.NoError(b, func() error {
		puts++
		return gateway.put("during", rig.Bytes(2, smallPut))
	})
	b.ReportMetric(time.Since(frozen).Seconds(), "s-until-writes")
	b.ReportMetric(float64(puts-1), "failed-puts")
	b.ReportMetric(0, "ns/op")
}
