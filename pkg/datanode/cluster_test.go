package datanode

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/grpc"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/stripeinfo"
	"github.com/d3store/d3store/internal/network/leader"
	"github.com/d3store/d3store/internal/network/transport"
	"github.com/d3store/d3store/internal/testkit/vfstest"
	"github.com/d3store/d3store/pkg/client"
	"github.com/d3store/d3store/pkg/datanode/internal/store"
	"github.com/d3store/d3store/pkg/meta"
)

const (
	bucket      = "b"
	stripeBytes = 2 << 10
)

// cluster is a real metaserver and client, and four datanodes with their disks in
// memory, under rs-2-1. Nothing deleted has any grace, and only tests compact.
type cluster struct {
	*testing.T
	meta    *meta.Server
	pool    *transport.Pool
	conn    grpc.ClientConnInterface
	admin   api.AdminClient
	objects api.ObjectsClient
	client  *client.Client
	nodes   map[string]*node
	want    map[string][]byte // by key; nil for one that must be absent
	dice    *rand.ChaCha8
}

func newCluster(t *testing.T) *cluster {
	t.Parallel()
	c := &cluster{T: t, nodes: map[string]*node{}, want: map[string][]byte{}, dice: rand.NewChaCha8([32]byte{})}
	c.startMeta("")
	t.Cleanup(c.stop)
	disks := map[string]*vfstest.Mem{}
	for i := range 4 {
		disks[fmt.Sprint("n", i)] = vfstest.New()
	}
	c.startNodes(disks)
	_, err := c.admin.ApplyLayout(t.Context(), &api.ApplyLayoutRequest{Code: "rs-2-1", BlockBytes: stripeBytes / 2})
	must(t, errors.Join(err, c.client.CreateBucket(t.Context(), bucket)))
	c.set("delete-grace", "0")
	c.set("compact-after", "never")
	return c
}

func (c *cluster) startMeta(backup string) {
	server, err := meta.Start(c.Context(), meta.Config{ID: "m", Dir: c.TempDir(), Listen: "127.0.0.1:0", Restore: backup})
	must(c.T, err)
	c.meta, c.pool = server, transport.NewPool(nil)
	c.conn = leader.New([]string{c.meta.Address()}, c.pool)
	c.admin, c.objects = api.NewAdminClient(c.conn), api.NewObjectsClient(c.conn)
}

// startNodes also starts a client, which bears the nodes no grudge.
func (c *cluster) startNodes(disks map[string]*vfstest.Mem) {
	c.startNodesUnder(c.meta.Address(), disks)
}

// startNodesUnder has the nodes, but not the client, look for the leader at an address.
func (c *cluster) startNodesUnder(address string, disks map[string]*vfstest.Mem) {
	for id, disk := range disks {
		server, err := start(c.Context(), Config{ID: id, Rack: id, Dirs: []string{"/d"}, Meta: []string{address}, Listen: "127.0.0.1:0"}, disk)
		must(c.T, err)
		c.nodes[id] = &node{Server: server, f: &fakeLeader{T: c.T, pool: c.pool}, disk: disk}
	}
	var err error
	c.client, err = client.New(client.Config{Meta: []string{c.meta.Address()}})
	must(c.T, err)
}

func (c *cluster) stopNodes() {
	if c.client != nil {
		must(c.T, c.client.Close())
	}
	for _, n := range c.nodes {
		must(c.T, n.Close())
	}
}

func (c *cluster) stop() {
	c.stopNodes()
	c.pool.Close()
	must(c.T, c.meta.Close())
}

func (c *cluster) setHook(hook vfstest.Hook) {
	for _, n := range c.nodes {
		n.disk.SetHook(hook)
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

func unless(fine bool, format string, args ...any) error {
	if fine {
		return nil
	}
	return fmt.Errorf(format, args...)
}

func await(t *testing.T, check func() error) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(5 * time.Millisecond) {
		if err := check(); err == nil || time.Now().After(deadline) {
			must(t, err)
			return
		}
	}
}

func (c *cluster) set(name, value string) {
	_, err := c.admin.SetConfig(c.Context(), &api.SetConfigRequest{Name: name, Value: value})
	must(c.T, err)
}

func (c *cluster) pause(paused bool) {
	_, err := c.admin.PauseRepair(c.Context(), &api.PauseRepairRequest{Paused: paused})
	must(c.T, err)
}

func (c *cluster) fail(node string) {
	_, err := c.admin.FailNodes(c.Context(), &api.FailNodesRequest{Ids: []string{node}})
	must(c.T, err)
}

func (c *cluster) restore(node string) {
	_, err := c.admin.RestoreNode(c.Context(), &api.RestoreNodeRequest{Id: node})
	must(c.T, err)
}

func (c *cluster) status() *api.StatusResponse {
	status, err := c.admin.Status(c.Context(), &api.StatusRequest{})
	must(c.T, err)
	return status
}

func (c *cluster) idle() error {
	status := c.status()
	return unless(!status.Surveying && status.Repair.Running == 0 && (status.Repair.Queued == 0 || status.Repair.Paused), "repair goes on: %v", status.Repair)
}

func (c *cluster) noise(size int) []byte {
	data := make([]byte, size)
	_, _ = c.dice.Read(data)
	return data
}

// send streams even a small object, so that it has stripes of its own and none is
// reserved ahead. If stored is set, it runs between the last block and the commit.
func (c *cluster) send(key string, data []byte, stored func()) error {
	options := client.PutOptions{SizeHint: 2 << 20}
	if stored != nil {
		options.Digest = func() client.Digest { stored(); return client.Digest{} }
	}
	_, err := c.client.Put(c.Context(), bucket, key, bytes.NewReader(data), options)
	return err
}

// put returns the object's first stripe.
func (c *cluster) put(key string, size int) *api.Stripe {
	c.want[key] = c.noise(size)
	must(c.T, c.send(key, c.want[key], nil))
	return c.lookup(key).Stripes[0]
}

func (c *cluster) lookup(key string) *api.LookupResponse {
	found, err := c.objects.Lookup(c.Context(), &api.LookupRequest{Bucket: bucket, Key: key})
	must(c.T, err)
	return found
}

// get returns nil for a key that is absent.
func (c *cluster) get(key string) []byte {
	c.Helper()
	handle, err := c.client.Open(c.Context(), bucket, key)
	if errors.Is(err, client.ErrNoObject) {
		return nil
	}
	must(c.T, err)
	var got bytes.Buffer
	must(c.T, handle.Read(c.Context(), &got, 0, -1))
	return got.Bytes()
}

func (c *cluster) delete(keys ...string) {
	_, err := c.client.Delete(c.Context(), bucket, keys...)
	must(c.T, err)
	for _, key := range keys {
		c.want[key] = nil
	}
}

// compaction returns a call that merges objects, which must be in the order of their puts.
func (c *cluster) compaction(keys ...string) func() error {
	request := &api.CompactRequest{Node: "n0"}
	for _, key := range keys {
		request.Extents = append(request.Extents, c.lookup(key).Extents...)
	}
	return func() error {
		_, err := service{Server: c.nodes["n0"].Server}.Compact(c.Context(), request)
		return err
	}
}

// sweep has every node ask about every copy now, as it may at any time.
func (c *cluster) sweep() {
	for _, n := range c.nodes {
		must(c.T, newSweeper(n.Server).sweep(c.Context(), true))
	}
}

// awaitForgotten returns once no record of a stripe is left.
func (c *cluster) awaitForgotten(stripe uint64) {
	await(c.T, func() error {
		found, err := c.objects.GetStripes(c.Context(), &api.GetStripesRequest{Ids: []uint64{stripe}})
		return errors.Join(err, unless(len(found.GetStripes()) == 0, "the stripe is still %v", found))
	})
}

func (c *cluster) liveStripes() []*api.Stripe {
	listed, err := c.admin.ListStripes(c.Context(), &api.ListStripesRequest{})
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
				if err := verify(n.store, stripeinfo.ExpectedOf(stripe, i)); err != nil {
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
			recorded[block.Node] = append(recorded[block.Node], nameOf(stripeinfo.ExpectedOf(stripe, i).Copy))
		}
	}
	for _, id := range slices.Sorted(maps.Keys(c.nodes)) {
		for _, name := range c.nodes[id].stored() {
			if !slices.Contains(recorded[id], name) {
				return fmt.Errorf("%s has leaked %s", id, name)
			}
		}
		if err := checkNoneUnfinished(c.nodes[id].disk); err != nil {
			return err
		}
	}
	return nil
}

// settle waits for the cluster to become whole and tidy with no help.
func (c *cluster) settle() {
	c.Helper()
	await(c.T, func() error {
		status := c.status()
		return errors.Join(c.idle(), unless(status.Health == "ok" && status.Stripes.Misplaced == 0, "%v", status.Stripes), c.leak())
	})
	c.check()
}
