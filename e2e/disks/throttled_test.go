//go:build mounts

package disks

import (
	"cmp"
	"flag"
	"fmt"
	"slices"
	"testing"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/e2e/internal/loopdisk"
	"github.com/d3store/d3store/e2e/internal/rig"
	"github.com/d3store/d3store/internal/testkit/await"
)

// These flags shape BenchmarkThrottledRepair. A hard disk does about 120 operations and
// 200 MB a second. The bytes are scaled down, so that two cores can fill every disk.
var (
	racks          = flag.Int("racks", 8, "the number of racks")
	nodesPerRack   = flag.Int("nodes", 3, "the datanodes in each rack")
	disksPerNode   = flag.Int("disks", 3, "the disks of each datanode")
	diskOperations = flag.Int64("disk-operations", 120, "the reads that a disk allows in a second, and the writes")
	diskBytes      = flag.Int64("disk-bytes", 1_000_000, "the bytes that a disk reads in a second, and those that it writes")
	blockBytes     = flag.Int64("block-bytes", 256<<10, "the size of a block")
	stripeCount    = flag.Int("stripes", 3000, "the number of stripes")
	runs           = flag.Int("runs", 3, "the repairs to time on each release, each of another node")
)

// The code is rs-6-3, so a rebuilt block takes reads of six others.
const dataBlocks, parityBlocks = 6, 3

// BenchmarkThrottledRepair times the rebuild of a node from throttled disks, with a cold
// cache, no clients, no scrub and no limit on the links. The first release stores the data
// and runs first. Then the cluster is upgraded, and the same nodes are failed again.
func BenchmarkThrottledRepair(b *testing.B) {
	released, err := rig.BuildReleased(b.TempDir())
	rig.Must(b, err)
	c := startThrottled(b, released)
	objects := c.Store("", *stripeCount, dataBlocks**blockBytes)
	c.timeRepairs(b, "released")
	c.upgrade()
	c.timeRepairs(b, "current")
	c.Check(objects)
	b.ReportMetric(0, "ns/op")
}

// throttledCluster has every datanode on loop disks, which its cgroup can limit.
type throttledCluster struct {
	cluster
	cgroup *loopdisk.Cgroup
}

func startThrottled(tb testing.TB, programs string) throttledCluster {
	diskCounts := map[string]int{}
	for rack := range *racks {
		for node := range *nodesPerRack {
			diskCounts[rig.NodeID(rack, node)] = *disksPerNode
		}
	}
	cgroup := loopdisk.NewCgroup(tb)
	c := start(tb, rig.Options{Racks: rig.Even(*racks, *nodesPerRack), Programs: programs}, diskCounts)
	c.CtlPrograms = programs
	c.Ctl("layout", "apply", "--code", fmt.Sprintf("rs-%d-%d", dataBlocks, parityBlocks), "--block-size", fmt.Sprint(*blockBytes))
	c.Ctl("config", "set", "scrub-every", "0")
	c.Ctl("config", "set", "delete-grace", "1s")
	return throttledCluster{cluster: c, cgroup: cgroup}
}

// upgrade restarts every server on today's programs, and raises the cluster's level.
func (c throttledCluster) upgrade() {
	c.CtlPrograms = ""
	for _, p := range slices.Concat(c.Metas, c.Nodes) {
		p.Stop()
		p.Programs = ""
		p.Start()
		c.WaitUp()
	}
	c.Ctl("upgrade", "finish")
}

// timeRepairs prints each run, and reports the one of median speed.
func (c throttledCluster) timeRepairs(b *testing.B, release string) {
	var results []repairResult
	for run := range *runs {
		node := c.Server(rig.NodeID(run%*racks, run%*nodesPerRack))
		result := c.timeRepair(node)
		fmt.Printf("%s, %s: %v\n", release, node.ID, result)
		results = append(results, result)
	}
	slices.SortFunc(results, func(x, y repairResult) int { return cmp.Compare(x.rate(), y.rate()) })
	median := results[len(results)/2]
	b.ReportMetric(median.limit()/1e6, "limit-MB/s")
	b.ReportMetric(median.rate()/1e6, release+"-MB/s")
	b.ReportMetric(100*median.rate()/median.limit(), release+"-%-of-limit")
}

// timeRepair fails a node, measures its rebuild, and restores it.
func (c throttledCluster) timeRepair(failed *rig.Process) repairResult {
	c.awaitIdle()
	failed.Kill()
	var surviving []*loopdisk.Disk
	for _, node := range c.Nodes {
		if node != failed {
			c.cgroup.Add(node.PID())
			surviving = append(surviving, c.disks[node.ID]...)
		}
	}
	for _, disk := range surviving {
		disk.DropCache()
		c.cgroup.Limit(disk, loopdisk.IO{Bytes: *diskBytes, Operations: *diskOperations})
	}

	before := c.diskUse(surviving)
	work := c.Await("fail-node", failed.ID)
	result := repairResult{work: work, use: c.diskUse(surviving).since(before)}

	for _, disk := range surviving {
		c.cgroup.Limit(disk, loopdisk.IO{})
	}
	failed.Start()
	c.WaitUp()
	c.Await("restore-node", failed.ID)
	return result
}

// awaitIdle waits until every block is at home and has no other copy, which would spare
// the next repair its work.
func (c throttledCluster) awaitIdle() {
	c.WaitUp()
	status := c.WaitFor("every block to be at home", func(status *api.StatusResponse) bool {
		return status.Health == "ok" && status.Stripes.Misplaced+status.Repair.Running+status.Repair.Queued == 0
	})
	want := int(status.Stripes.Total) * (dataBlocks + parityBlocks)
	await.NoError(c.TB, func() error {
		files := 0
		for _, node := range c.Nodes {
			files += len(node.BlockFiles())
		}
		if files != want {
			return fmt.Errorf("there are %d files for %d blocks", files, want)
		}
		return nil
	})
}

// diskUse has the cgroup's counters, with an element for each disk.
type diskUse struct{ readBytes, writtenBytes, operations []int64 }

func (c throttledCluster) diskUse(disks []*loopdisk.Disk) (use diskUse) {
	for _, disk := range disks {
		read, written := c.cgroup.Used(disk)
		use.readBytes = append(use.readBytes, read.Bytes)
		use.writtenBytes = append(use.writtenBytes, written.Bytes)
		use.operations = append(use.operations, read.Operations+written.Operations)
	}
	return use
}

func (u diskUse) since(before diskUse) diskUse {
	subtract := func(later, earlier []int64) []int64 {
		differences := make([]int64, len(later))
		for i := range later {
			differences[i] = later[i] - earlier[i]
		}
		return differences
	}
	return diskUse{
		readBytes:    subtract(u.readBytes, before.readBytes),
		writtenBytes: subtract(u.writtenBytes, before.writtenBytes),
		operations:   subtract(u.operations, before.operations),
	}
}

// repairResult is one rebuild, and what it asked of the surviving disks.
type repairResult struct {
	work rig.Work
	use  diskUse
}

// rate returns the bytes rebuilt in a second.
func (r repairResult) rate() float64 { return float64(r.work.Bytes) / r.work.Seconds }

// limit returns the rate at which every surviving disk would read as fast as it can.
func (r repairResult) limit() float64 {
	return float64(len(r.use.readBytes)) * float64(*diskBytes) / dataBlocks
}

func (r repairResult) String() string {
	return fmt.Sprintf("%d blocks in %.1f s, %.2f MB/s, %.0f%% of the limit of %.2f MB/s; %.2f bytes read for each rebuilt; "+
		"the busiest disk and the mean: MB read %s, MB written %s, operations %s",
		r.work.Blocks, r.work.Seconds, r.rate()/1e6, 100*r.rate()/r.limit(), r.limit()/1e6, sum(r.use.readBytes)/float64(r.work.Bytes),
		busiestAndMean(r.use.readBytes, 1e6), busiestAndMean(r.use.writtenBytes, 1e6), busiestAndMean(r.use.operations, 1))
}

func busiestAndMean(counts []int64, unit float64) string {
	busiest := float64(slices.Max(counts)) / unit
	mean := sum(counts) / float64(len(counts)) / unit
	return fmt.Sprintf("%.1f and %.1f (%.2f times)", busiest, mean, busiest/mean)
}

func sum(counts []int64) (total float64) {
	for _, count := range counts {
		total += float64(count)
	}
	return total
}
