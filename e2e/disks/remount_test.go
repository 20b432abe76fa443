//go:build mounts

package disks

import (
	"os"
	"testing"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/e2e/internal/loopdisk"
	"github.com/d3store/d3store/e2e/internal/rig"
)

func TestADiskThatIsNotMountedIsMissing(t *testing.T) {
	t.Parallel()
	c := start(t, rig.Options{Racks: rig.Even(4, 1), NodeFlags: loopdisk.SameCapacity()}, map[string]int{nodeWithDisks: 2})
	c.Ctl("layout", "apply", "--code", "rs-2-1")
	node := c.Server(nodeWithDisks)
	disk := c.disks[nodeWithDisks][1]
	diskID := c.awaitDisk(node.ID, disk, api.DiskState_DISK_STATE_OK)
	objects := append(c.Store("old/", 30, smallObject), c.storeUntilUsed(diskID)...)
	restartWithoutDisk := func(prefix string) {
		t.Helper()
		node.Stop()
		disk.Unmount()
		node.Start()
		c.WaitUp()
		c.awaitDisk(node.ID, disk, api.DiskState_DISK_STATE_MISSING)
		c.awaitWarning(node.ID, disk.Dir, "missing")
		objects = append(objects, c.Store(prefix, 30, smallObject)...)
		c.awaitEmptied(diskID)
		// A datanode locks its directories before it learns where they should be mounted.
		entries, err := os.ReadDir(disk.Dir)
		rig.Must(t, err)
		for _, entry := range entries {
			if entry.Name() != "d3store.lock" {
				t.Errorf("%s was written to the file system beneath the mount", entry.Name())
			}
		}
	}

	t.Log("the disk is mounted late")
	restartWithoutDisk("late/")
	disk.Mount()
	if id := c.awaitDisk(node.ID, disk, api.DiskState_DISK_STATE_OK); id != diskID {
		t.Errorf("disk %x came back as %x", diskID, id)
	}
	objects = append(objects, c.storeUntilUsed(diskID)...)
	c.expectSound(objects)

	t.Log("a blank disk is mounted in its place")
	restartWithoutDisk("replaced/")
	blank := loopdisk.NewAt(t, disk.Dir)
	blankID := c.awaitDisk(node.ID, blank, api.DiskState_DISK_STATE_OK)
	if blankID == diskID {
		t.Errorf("the blank disk has the id of the old one, %x", diskID)
	}
	objects = append(objects, c.storeUntilUsed(blankID)...)
	c.expectSound(objects)
}

func TestReadOnlyDisksServeReadsAndAreCopiedOff(t *testing.T) {
	t.Parallel()
	// One node has another disk to copy to, and one has not.
	diskCounts := map[string]int{"r0n0": 2, "r1n0": 1}
	c := start(t, rig.Options{Racks: rig.Even(5, 1), NodeFlags: loopdisk.SameCapacity()}, diskCounts)
	c.Ctl("layout", "apply", "--code", "rs-2-1")
	diskIDs := map[string]uint64{}
	for node := range diskCounts {
		diskIDs[node] = c.awaitDisk(node, c.disks[node][0], api.DiskState_DISK_STATE_OK)
	}
	// Such a stripe could not be read if both disks were taken as lost.
	var objects []rig.Object
	c.WaitFor("a stripe on both disks", func(*api.StatusResponse) bool {
		objects = append(objects, c.storeUntilUsed(diskIDs["r0n0"])...)
		stripes := c.Stripes()
		return len(stripes) > 30 && blocksOn(stripes[len(stripes)-1:], diskIDs["r1n0"]) > 0
	})

	c.Ctl("repair", "pause")
	for node := range diskCounts {
		rig.Must(t, c.disks[node][0].MakeReadOnly(rig.Timeout))
	}
	objects = append(objects, c.Store("new/", 10, smallObject)...)
	for node := range diskCounts {
		disk := c.disks[node][0]
		c.awaitDisk(node, disk, api.DiskState_DISK_STATE_READ_ONLY)
		c.awaitWarning(node, disk.Dir, "read-only")
	}
	if status := c.Status(); status.Stripes.Unreadable > 0 || !status.Writable {
		t.Errorf("with two disks read-only, writable is %t: %s", status.Writable, status.Summary)
	}
	c.Check(objects)

	c.Ctl("repair", "resume")
	for _, id := range diskIDs {
		c.awaitEmptied(id)
	}
	c.expectSound(objects)

	for node := range diskCounts {
		disk := c.disks[node][0]
		disk.MakeWritable()
		objects = append(objects, c.storeUntilUsed(c.awaitDisk(node, disk, api.DiskState_DISK_STATE_OK))...)
	}
	c.expectSound(objects)
}
