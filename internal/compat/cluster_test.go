package compat

import (
	"context"
	"os"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/d3store/d3store/internal/app/fsck"
	"github.com/d3store/d3store/internal/app/localcluster"
	"github.com/d3store/d3store/internal/testkit/testcluster"
)

const (
	// noPort reaches nobody when it is dialled.
	noPort = "127.0.0.1:0"
	// member is the metaserver's id, and its directory in a data set.
	member = "m1"
	// runLimit bounds all the calls to one cluster together.
	runLimit = 2 * time.Minute
)

// nodeIDs are the nodes of every data set. A node's rack is the first half of its id.
var nodeIDs = []string{"r0n0", "r0n1", "r1n0", "r1n1", "r2n0", "r2n1", "r3n0", "r3n1"}

func rackOf(node string) string { return node[:2] }

// cluster is the servers of a data set.
type cluster struct {
	*testing.T
	*testcluster.Cluster
	ctx context.Context
	dir string
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// start runs the servers in dir, from a backup if it names one.
func start(t *testing.T, dir, backup string) *cluster {
	if backup != "" {
		return startFromBackup(t, dir, backup)
	}
	ctx, cancel := context.WithTimeout(t.Context(), runLimit)
	t.Cleanup(cancel)
	options := localcluster.Options{Dir: dir, Racks: []int{2, 2, 2, 2}, Capacity: 1 << 30}
	return &cluster{T: t, Cluster: testcluster.Start(t, testcluster.Options{Options: options}), ctx: ctx, dir: dir}
}

// startFromBackup starts and stops blank servers in place of the stored ones first, because
// a local cluster can restore only a metaserver that it has stopped.
func startFromBackup(t *testing.T, dir, backup string) *cluster {
	aside := dir + ".stored"
	must(t, os.Rename(dir, aside))
	c := start(t, dir, "")
	c.stopNodes(nodeIDs...)
	must(t, c.StopMeta(0))
	must(t, os.RemoveAll(dir))
	must(t, os.Rename(aside, dir))

	must(t, c.StartMeta(c.ctx, 0, backup))
	c.startNodes(nodeIDs...)
	return c
}

func (c *cluster) startNodes(ids ...string) {
	var group errgroup.Group
	for _, id := range ids {
		group.Go(func() error { return c.StartNode(c.ctx, id) })
	}
	must(c.T, group.Wait())
}

func (c *cluster) stopNodes(ids ...string) {
	for _, id := range ids {
		must(c.T, c.StopNode(id))
	}
}

// stop ends the client and the servers before the test does.
func (c *cluster) stop() {
	must(c.T, c.Client.Close())
	c.Pool.Close()
	must(c.T, c.Close())
}

// checkBlocks reads every block, and checks its parity.
func (c *cluster) checkBlocks() fsck.Totals {
	found := func(d fsck.Damage) { c.Errorf("fsck found %+v", d) }
	totals, err := fsck.Check(c.ctx, c.Conn, c.Pool, fsck.Options{Deep: true, Found: found})
	must(c.T, err)
	return totals
}
