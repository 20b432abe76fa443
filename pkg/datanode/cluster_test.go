package datanode_test

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/stripeinfo"
	"github.com/d3store/d3store/internal/testkit/await"
	"github.com/d3store/d3store/internal/testkit/testcluster"
	"github.com/d3store/d3store/internal/testkit/vfstest"
	"github.com/d3store/d3store/pkg/client"
	"github.com/d3store/d3store/pkg/datanode"
	"github.com/d3store/d3store/pkg/datanode/internal/store"
)

const (
	bucket      = testcluster.Bucket
	stripeBytes = 2 << 10
)

// The helpers that the tests inside the package use too.
var (
	must       = datanode.Must
	wantReason = datanode.WantReason
	unless     = datanode.Unless
)

// cluster is a testcluster with four datanodes, under rs-2-1. Nothing deleted has any grace,
// and only tests compact. It starts the datanodes itself, since their disks are in memory and
// only package datanode can start a node on those.
type cluster struct {
	*testing.T
	*testcluster.Cluster
	objects api.ObjectsClient
	nodes   map[string]*datanode.MemNode
	want    map[string][]byte // by key; nil for one that must be absent
}

func newCluster(t *testing.T) *cluster {
	t.Parallel()
	c := &cluster{
		T:       t,
		Cluster: testcluster.Start(t, testcluster.Options{}),
		nodes:   map[string]*datanode.MemNode{},
		want:    map[string][]byte{},
	}
	c.objects = api.NewObjectsClient(c.Conn)
	t.Cleanup(c.stopNodes)
	disks := map[string]*vfstest.Mem{}
	for i := range 4 {
		disks[fmt.Sprint("n", i)] = vfstest.New()
	}
	c.startNodes(disks)
	c.ApplyLayout("rs-2-1", stripeBytes/2)
	must(t, c.Client.CreateBucket(t.Context(), bucket))
	c.Set("delete-grace", "0")
	c.Set("compact-after", "never")
	return c
}

// startNodes starts a node on each disk. It also replaces the client, which would avoid
// the nodes that it has seen fail.
func (c *cluster) startNodes(disks map[string]*vfstest.Mem) {
	c.startNodesUnder(c.Meta()[0], disks)
}

// startNodesUnder has the nodes, but not the client, look for the leader at an address.
func (c *cluster) startNodesUnder(address string, disks map[string]*vfstest.Mem) {
	for id, disk := range disks {
		c.nodes[id] = datanode.StartMemNode(c.T, id, address, disk, c.Pool)
	}
	c.ReplaceClient()
}

func (c *cluster) stopNodes() {
	must(c.T, c.Client.Close())
	for _, n := range c.nodes {
		must(c.T, n.Close())
	}
}

func (c *cluster) setHook(hook vfstest.Hook) {
	for _, n := range c.nodes {
		n.Disk().SetHook(hook)
	}
}

// stall holds the first such call under a path, on any disk, until release.
func (c *cluster) stall(call, under string) (reached func() error, release func()) {
	var taken atomic.Bool
	released := make(chan struct{})
	c.setHook(func(called, name string) error {
		if called == call && strings.HasPrefix(filepath.ToSlash(name), under) && taken.CompareAndSwap(false, true) {
			<-released
		}
		return nil
	})
	release = sync.OnceFunc(func() { close(released) })
	c.Cleanup(release)
	return func() error { return unless(taken.Load(), "no disk has come to %s", call) }, release
}

func (c *cluster) idle() error {
	status := c.Status()
	return unless(!status.Surveying && status.Repair.Running == 0 && (status.Repair.Queued == 0 || status.Repair.Paused), "repair goes on: %v", status.Repair)
}

// send streams even a small object, so that it has stripes of its own and none is
// reserved ahead. If stored is set, it runs between the last block and the commit.
func (c *cluster) send(key string, data []byte, stored func()) error {
	options := client.PutOptions{SizeHint: 2 << 20}
	if stored != nil {
		options.Digest = func() client.Digest { stored(); return client.Digest{} }
	}
	_, err := c.Client.Put(c.Context(), bucket, key, bytes.NewReader(data), options)
	return err
}

// put stores an object of random bytes, and returns its first stripe.
func (c *cluster) put(key string, size int) *api.Stripe {
	c.want[key] = c.RandomBytes(size)
	must(c.T, c.send(key, c.want[key], nil))
	return c.lookup(key).Stripes[0]
}

func (c *cluster) lookup(key string) *api.LookupResponse {
	found, err := c.objects.Lookup(c.Context(), &api.LookupRequest{Bucket: bucket, Key: key})
	must(c.T, err)
	return found
}

// get returns an object's content, or nil for a key that is absent.
func (c *cluster) get(key string) []byte {
	c.Helper()
	content, err := c.Get(key)
	if errors.Is(err, client.ErrNoObject) {
		return nil
	}
	must(c.T, err)
	return content
}

func (c *cluster) delete(keys ...string) {
	c.Delete(keys...)
	for _, key := range keys {
		c.want[key] = nil
	}
}

// compaction returns a call that merges objects, which must be in the order of their puts.
func (c *cluster) compaction(keys ...string) func() error {
	var extents []*api.Extent
	for _, key := range keys {
		extents = append(extents, c.lookup(key).Extents...)
	}
	return func() error { return c.nodes["n0"].Compact(extents) }
}

// sweep has every node ask about every copy now, as it may at any time.
func (c *cluster) sweep() {
	for _, n := range c.nodes {
		must(c.T, n.SweepAll())
	}
}

// awaitForgotten returns once no record of a stripe is left.
func (c *cluster) awaitForgotten(stripe uint64) {
	await.NoError(c.T, func() error {
		found, err := c.objects.GetStripes(c.Context(), &api.GetStripesRequest{Ids: []uint64{stripe}})
		return errors.Join(err, unless(len(found.GetStripes()) == 0, "the stripe is still %v", found))
	})
}

func (c *cluster) liveStripes() []*api.Stripe {
	listed, err := c.Admin.ListStripes(c.Context(), &api.ListStripesRequest{})
	must(c.T, err)
	return listed.Stripes
}

// check reads every key, and every block on record: parity would hide the loss of
// one. No move may commit meanwhile.
func (c *cluster) check() {
	c.Helper()
	for _, stripe := range c.liveStripes() {
		for i, block := range stripe.Blocks {
			if n := c.nodes[block.Node]; n != nil {
				if err := n.Verify(stripeinfo.ExpectedOf(stripe, i)); err != nil {
					c.Fatalf("on %s: %v", block.Node, err)
				}
			}
		}
	}
	for key, want := range c.want {
		if got := c.get(key); !bytes.Equal(got, want) {
			c.Fatalf("%s has %d bytes, which are not the %d that it should have", key, len(got), len(want))
		}
	}
}

// leak names a file that no live stripe has on record.
func (c *cluster) leak() error {
	recorded := map[string][]store.Name{}
	for _, stripe := range c.liveStripes() {
		for i, block := range stripe.Blocks {
			recorded[block.Node] = append(recorded[block.Node], datanode.NameOf(stripeinfo.ExpectedOf(stripe, i).Copy))
		}
	}
	for _, id := range slices.Sorted(maps.Keys(c.nodes)) {
		for _, name := range c.nodes[id].Stored() {
			if !slices.Contains(recorded[id], name) {
				return fmt.Errorf("%s has leaked %s", id, name)
			}
		}
		if err := datanode.CheckNoneUnfinished(c.nodes[id].Disk()); err != nil {
			return err
		}
	}
	return nil
}

// settle waits for the cluster to become whole and tidy with no help.
func (c *cluster) settle() {
	c.Helper()
	await.NoError(c.T, func() error {
		status := c.Status()
		return errors.Join(c.idle(), unless(status.Health == "ok" && status.Stripes.Misplaced == 0, "%v", status.Stripes), c.leak())
	})
	c.check()
}
