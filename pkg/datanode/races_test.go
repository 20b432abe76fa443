package datanode_test

import (
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/blockformat"
	"github.com/d3store/d3store/internal/base/stripeinfo"
	"github.com/d3store/d3store/internal/testkit/await"
	"github.com/d3store/d3store/internal/testkit/vfstest"
	"github.com/d3store/d3store/pkg/client"
	"github.com/d3store/d3store/pkg/datanode"
)

// zero is every block of a stripe of two zeros, for tests that play the writer.
var zero = []byte{0}

func (c *cluster) writeZero(stripe *api.Stripe, index int) {
	block := stripe.Blocks[index]
	n := c.nodes[block.Node]
	block.Crc32C = blockformat.CRC(0, zero)
	block.Disk = n.DiskID()
	must(c.T, n.Write(stripeinfo.ExpectedOf(stripe, index).Copy, zero, block.Crc32C))
}

func (c *cluster) commitZeros(key string, reserved *api.ReserveResponse) error {
	put := &api.Put{Bucket: bucket, Object: &api.Object{Key: key, Size: 2}, Extents: []*api.Extent{{Stripe: reserved.Stripe.Id, Length: 2}}}
	_, err := c.objects.Commit(c.Context(), &api.CommitRequest{Lease: reserved.Lease, Stripes: []*api.Stripe{reserved.Stripe}, Puts: []*api.Put{put}})
	return err
}

// awaitSuspectsSwept returns once every node has acted on all that the leader has told it to
// look at. The orders come in order, so it sends one more, about a marker.
func (c *cluster) awaitSuspectsSwept() {
	reserved, err := c.objects.Reserve(c.Context(), &api.ReserveRequest{})
	must(c.T, err)
	marker := &api.Copy{Stripe: reserved.Stripe.Id}
	for _, n := range c.nodes {
		must(c.T, n.Write(marker, zero, blockformat.CRC(0, zero)))
	}
	_, err = c.objects.Abort(c.Context(), &api.AbortRequest{Lease: reserved.Lease})
	must(c.T, err)
	for id, n := range c.nodes {
		await.NoError(c.T, func() error {
			return unless(!slices.Contains(n.Stored(), datanode.NameOf(marker)), "%s has not swept", id)
		})
	}
}

func TestARebuildThatOutlastsItsStripeLeavesNothing(t *testing.T) {
	c := newCluster(t)
	stripe := c.put("k", stripeBytes)
	reached, release := c.stall("Mkdir", "/d/blocks/")
	c.FailNode(stripe.Blocks[0].Node)
	await.NoError(t, reached)
	c.delete("k")
	c.awaitForgotten(stripe.Id)
	await.NoError(t, c.idle)
	c.awaitSuspectsSwept()
	release()
	c.settle()
}

func TestAMoveKeepsBothCopiesUntilItCommits(t *testing.T) {
	c := newCluster(t)
	c.PauseRepair(true)
	c.misplace("k")
	reached, release := c.stall("SyncDir", "/d/blocks/") // The new copy has its name by then.
	c.PauseRepair(false)
	await.NoError(t, reached)
	c.sweep()
	c.check()
	release()
	c.settle()
}

func TestASweepSparesTheBlocksOfAWriterThatIsSlowToCommit(t *testing.T) {
	c := newCluster(t)
	c.want["k"] = c.RandomBytes(2 * stripeBytes)
	must(t, c.send("k", c.want["k"], c.sweep))
	c.check()
}

// The writer gives up on a substitute whose copy has its name already. The leader
// knows nothing of that node, so it cannot order a sweep there.
func TestACopyThatItsWriterGaveUpOnIsSweptAfterTheCommit(t *testing.T) {
	c := newCluster(t)
	c.awaitSuspectsSwept()
	reserved, err := c.objects.Reserve(t.Context(), &api.ReserveRequest{Length: 2})
	must(t, err)
	stripe := reserved.Stripe
	for id, n := range c.nodes {
		if index := slices.Index(stripeinfo.Holders(stripe), id); index >= 0 {
			c.writeZero(stripe, index)
			continue
		}
		n.Disk().SetHook(func(call, name string) error {
			if call == "SyncDir" && strings.HasPrefix(filepath.ToSlash(name), "/d/blocks/") {
				return syscall.EIO
			}
			return nil
		})
		if n.Write(&api.Copy{Stripe: stripe.Id}, zero, blockformat.CRC(0, zero)) == nil || len(n.Stored()) != 1 {
			t.Fatalf("the substitute holds %v", n.Stored())
		}
		n.Disk().SetHook(nil)
	}
	c.awaitSuspectsSwept()
	must(t, c.commitZeros("k", reserved))
	c.settle()
}

func TestAWriterThatOutlastsItsLeaseStoresNothing(t *testing.T) {
	c := newCluster(t)
	c.put("k", 10)
	c.Set("lease-time", "1s")
	reserved, err := c.objects.Reserve(t.Context(), &api.ReserveRequest{Length: 2})
	must(t, err)
	c.writeZero(reserved.Stripe, 0)
	c.writeZero(reserved.Stripe, 1)
	await.NoError(t, c.leak)
	c.writeZero(reserved.Stripe, 2)
	wantReason(t, "a late commit", c.commitZeros("k", reserved), api.Reason_REASON_LEASE_CLOSED)
	_, err = c.objects.Abort(t.Context(), &api.AbortRequest{Lease: reserved.Lease, Stripes: []uint64{reserved.Stripe.Id}})
	must(t, err)
	c.settle()
}

func TestACompactionUndoesNothingThatOvertakesIt(t *testing.T) {
	c := newCluster(t)
	keys := []string{"overwritten", "deleted", "copied", "renamed", "untouched"}
	for _, key := range keys {
		c.put(key, 301)
	}
	reached, release := c.stall("Mkdir", "/d/blocks/")
	compacted, compact := make(chan error, 1), c.compaction(keys...)
	go func() { compacted <- compact() }()
	await.NoError(t, reached)
	for _, key := range []string{"copied", "renamed"} {
		handle, err := c.Client.Open(t.Context(), bucket, key)
		must(t, err)
		_, err = c.Client.Copy(t.Context(), handle, bucket, "copy of "+key, client.PutOptions{})
		must(t, err)
		c.want["copy of "+key] = c.want[key]
	}
	c.put("overwritten", 200)
	c.delete("deleted", "renamed")
	c.sweep()
	release()
	must(t, <-compacted)
	c.settle()
	if len(c.liveStripes()) != 2 {
		t.Errorf("%v are left", c.liveStripes())
	}
}

func TestABackupOutlivesCompactionAndRepair(t *testing.T) {
	c := newCluster(t)
	first := c.put("a", 300)
	c.put("b", 501)
	backup := c.Backup()
	must(t, c.compaction("a", "b")())
	// Once a stripe that died later is forgotten, only the hold keeps the backup's.
	newer := c.put("newer", 10)
	c.delete("newer")
	c.awaitForgotten(newer.Id)
	c.FailNode(first.Blocks[0].Node)
	await.NoError(t, c.idle)
	c.sweep()

	c.stopNodes()
	c.RestoreOnlyMeta(backup)
	disks := map[string]*vfstest.Mem{}
	for id, n := range c.nodes {
		disks[id] = n.Disk().AfterPowerCut(false)
	}
	c.startNodes(disks)
	if got := c.lookup("a").Stripes[0].Id; got != first.Id {
		t.Fatalf("a is in stripe %x, not %x", got, first.Id)
	}
	wantReason(t, "compacting before the thaw", c.compaction("a", "b")(), api.Reason_REASON_REFUSED)
	await.NoError(t, func() error { _, err := c.Admin.Thaw(t.Context(), &api.ThawRequest{}); return err })
	c.settle()
}
