package e2e

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"testing"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/e2e/internal/rig"
	"github.com/d3store/d3store/internal/base/stripeinfo"
	"github.com/d3store/d3store/internal/testkit/await"
)

// loaded starts a cluster and fills it with objects of one full stripe each.
func loaded(t *testing.T, options rig.Options, k, m, blockBytes, stripes int) (*rig.Cluster, []rig.Object) {
	t.Helper()
	c := rig.Start(t, options)
	c.Ctl("layout", "apply", "--code", fmt.Sprintf("rs-%d-%d", k, m), "--block-size", fmt.Sprint(blockBytes))
	return c, c.Store("old/", stripes, int64(k*blockBytes))
}

// steadyTraffic writes and reads until the function that it returns is called,
// which yields what was written. Any failed request fails the test.
func steadyTraffic(t *testing.T, c *rig.Cluster, old []rig.Object) (stop func() []rig.Object) {
	running, cancel := context.WithCancel(t.Context())
	var clients sync.WaitGroup
	var written []rig.Object
	reads := 0
	clients.Go(func() {
		for i := 0; running.Err() == nil; i++ {
			object := rig.Object{Key: fmt.Sprint("new/", i%40), Seed: uint64(1e6 + i), Size: old[0].Size + 1}
			if err := object.Put(context.Background(), c.Client); err != nil {
				t.Errorf("a write failed: %v", err)
				return
			}
			written = append(written[max(len(written)-39, 0):], object)
		}
	})
	clients.Go(func() {
		for ; running.Err() == nil; reads++ {
			if err := old[reads%len(old)].Check(context.Background(), c.Client); err != nil {
				t.Errorf("a read failed: %v", err)
				return
			}
		}
	})
	t.Cleanup(clients.Wait)
	return func() []rig.Object {
		cancel()
		clients.Wait()
		if reads == 0 || len(written) == 0 {
			t.Errorf("the clients were starved: %d reads and %d writes", reads, len(written))
		}
		return written
	}
}

func whereabouts(c *rig.Cluster) map[uint64][]string {
	nodes := map[uint64][]string{}
	for _, stripe := range c.Stripes() {
		nodes[stripe.Id] = stripeinfo.Holders(stripe)
	}
	return nodes
}

func awaitDown(c *rig.Cluster, nodes ...*rig.Process) *api.StatusResponse {
	c.TB.Helper()
	return c.WaitFor("nodes to be marked down", func(status *api.StatusResponse) bool {
		return !slices.ContainsFunc(nodes, func(p *rig.Process) bool { return rig.NodeStatus(status, p.ID).Alive })
	})
}

func awaitMidRepair(c *rig.Cluster) {
	c.TB.Helper()
	before := c.Status().Repair.Rebuilt.GetBlocks()
	c.WaitFor("the repair to be under way", func(status *api.StatusResponse) bool {
		return status.Repair.Rebuilt.GetBlocks() > before && status.Repair.Running > 0 && status.Repair.Queued > 0
	})
}

// awaitNoLeak waits until the files on the running nodes are just the blocks of
// live stripes.
func awaitNoLeak(c *rig.Cluster) {
	c.TB.Helper()
	await.NoError(c.TB, func() error {
		for _, node := range c.Status().Nodes {
			if p := c.Server(node.Id); p.Running() && int64(len(p.BlockFiles())) != node.Blocks {
				return fmt.Errorf("%s has %d files for %d blocks", node.Id, len(p.BlockFiles()), node.Blocks)
			}
		}
		return nil
	})
}

func expectSound(c *rig.Cluster, objects []rig.Object) {
	c.TB.Helper()
	c.WaitHealed()
	c.Check(objects)
	c.Ctl("fsck", "--deep")
}
