//go:build mounts

package disks

import (
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/e2e/internal/loopdisk"
	"github.com/d3store/d3store/e2e/internal/rig"
)

func TestMain(m *testing.M) {
	if os.Geteuid() != 0 {
		fmt.Fprintln(os.Stderr, "these tests mount file systems, so they need root")
		os.Exit(1)
	}
	// The tests mostly wait, so all run at once. A -parallel flag still overrides this.
	if err := flag.Set("test.parallel", "4"); err != nil {
		panic(err)
	}
	os.Exit(rig.Main(m))
}

// cluster has some of its servers on loop disks.
type cluster struct {
	*rig.Cluster
	// disks has the loop disks of each such server.
	disks map[string][]*loopdisk.Disk
}

// start starts a cluster, giving each server in diskCounts that many loop disks.
func start(tb testing.TB, options rig.Options, diskCounts map[string]int) cluster {
	disks := map[string][]*loopdisk.Disk{}
	options.Dirs = map[string][]string{}
	for id, count := range diskCounts {
		for range count {
			disk := loopdisk.New(tb)
			disks[id] = append(disks[id], disk)
			options.Dirs[id] = append(options.Dirs[id], disk.Dir)
		}
	}
	return cluster{Cluster: rig.Start(tb, options), disks: disks}
}

// awaitDisk waits until status shows a disk in a state, and returns the disk's id.
func (c cluster) awaitDisk(node string, disk *loopdisk.Disk, state api.DiskState) uint64 {
	c.TB.Helper()
	status := c.WaitFor(fmt.Sprintf("%s of %s to be %v", disk.Dir, node, state), func(status *api.StatusResponse) bool {
		return rig.DiskStatus(status, node, disk.Dir).GetState() == state
	})
	return rig.DiskStatus(status, node, disk.Dir).Id
}

// awaitWarning waits for one warning that has all the texts in it.
func (c cluster) awaitWarning(texts ...string) {
	c.TB.Helper()
	hasAll := func(warning string) bool {
		return !slices.ContainsFunc(texts, func(text string) bool { return !strings.Contains(warning, text) })
	}
	c.WaitFor(fmt.Sprintf("a warning with %q", texts), func(status *api.StatusResponse) bool {
		return slices.ContainsFunc(status.Warnings, hasAll)
	})
}

// blocksOn counts the blocks that the records of some stripes place on a disk.
func blocksOn(stripes []*api.Stripe, diskID uint64) int {
	count := 0
	for _, stripe := range stripes {
		for _, block := range stripe.Blocks {
			if block.Disk == diskID {
				count++
			}
		}
	}
	return count
}

// awaitEmptied waits until all data is whole without a disk.
func (c cluster) awaitEmptied(diskID uint64) {
	c.TB.Helper()
	c.WaitFor("all data to be whole without the disk", func(status *api.StatusResponse) bool {
		return status.Health == "ok" && blocksOn(c.Stripes(), diskID) == 0
	})
}

// smallObject is the size of the objects that only spread blocks over the disks.
const smallObject = 24 << 10

// storeUntilUsed stores objects until a new stripe has a block on a disk, and returns them.
func (c cluster) storeUntilUsed(diskID uint64) []rig.Object {
	c.TB.Helper()
	var newest uint64
	for _, stripe := range c.Stripes() {
		newest = stripe.Id
	}
	var objects []rig.Object
	c.WaitFor("the disk to take a new block", func(*api.StatusResponse) bool {
		objects = append(objects, c.Store(fmt.Sprintf("after-%x/%d/", newest, len(objects)), 1, smallObject)...)
		newer := slices.DeleteFunc(c.Stripes(), func(stripe *api.Stripe) bool { return stripe.Id <= newest })
		return blocksOn(newer, diskID) > 0
	})
	return objects
}

// expectSound waits for the cluster to heal, and checks every block and the given objects.
func (c cluster) expectSound(objects []rig.Object) {
	c.TB.Helper()
	c.WaitHealed()
	c.Check(objects)
	c.Ctl("fsck", "--deep")
}
