package compat

import (
	"context"
	"log/slog"
	"path/filepath"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/app/fsck"
	"github.com/d3store/d3store/internal/base/pause"
	"github.com/d3store/d3store/internal/network/leader"
	"github.com/d3store/d3store/internal/network/transport"
	"github.com/d3store/d3store/pkg/client"
	"github.com/d3store/d3store/pkg/datanode"
	"github.com/d3store/d3store/pkg/meta"
)

const (
	// noPort takes any free port when it is listened on, and reaches nobody when it
	// is dialled.
	noPort   = "127.0.0.1:0"
	member   = "m1"
	patience = 2 * time.Minute
)

// A node's rack is the first half of its id.
var nodeIDs = []string{"r0n0", "r0n1", "r1n0", "r1n1", "r2n0", "r2n1", "r3n0", "r3n1"}

func rackOf(node string) string { return node[:2] }

// cluster is the servers of a data set, started as a program that embeds them would.
type cluster struct {
	*testing.T
	ctx context.Context
	dir string
	log *slog.Logger

	meta   *meta.Server
	nodes  map[string]*datanode.Server
	pool   *transport.Pool
	conn   *leader.Conn
	admin  api.AdminClient
	client *client.Client
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// start runs the servers in dir, from a backup if it names one.
func start(t *testing.T, dir, backup string) *cluster {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	c := &cluster{
		T: t, ctx: ctx, dir: dir, nodes: map[string]*datanode.Server{}, pool: transport.NewPool(nil),
		log: slog.New(slog.NewTextHandler(t.Output(), &slog.HandlerOptions{Level: slog.LevelWarn})),
	}
	t.Cleanup(c.stop)
	var err error
	c.meta, err = meta.Start(ctx, meta.Config{ID: member, Dir: filepath.Join(dir, member), Listen: noPort, Restore: backup, Log: c.log})
	must(t, err)
	c.conn = leader.New([]string{c.meta.Address()}, c.pool)
	c.admin = api.NewAdminClient(c.conn)
	c.client, err = client.New(client.Config{Meta: []string{c.meta.Address()}})
	must(t, err)
	c.startNodes(nodeIDs...)
	return c
}

func (c *cluster) startNodes(ids ...string) {
	started := make([]*datanode.Server, len(ids))
	var group errgroup.Group
	for i, id := range ids {
		group.Go(func() (err error) {
			started[i], err = datanode.Start(c.ctx, datanode.Config{
				ID: id, Rack: rackOf(id), Dirs: []string{filepath.Join(c.dir, id)}, Capacity: 1 << 30,
				Listen: noPort, Meta: []string{c.meta.Address()}, Log: c.log,
			})
			return err
		})
	}
	err := group.Wait()
	for i, node := range started {
		if node != nil {
			c.nodes[ids[i]] = node
		}
	}
	must(c.T, err)
}

func (c *cluster) stopNode(id string) {
	if err := c.nodes[id].Close(); err != nil {
		c.Error(err)
	}
	delete(c.nodes, id)
}

// stop may be called again.
func (c *cluster) stop() {
	if c.client != nil {
		must(c.T, c.client.Close())
	}
	c.pool.Close()
	for id := range c.nodes {
		c.stopNode(id)
	}
	if c.meta != nil {
		must(c.T, c.meta.Close())
	}
}

// await polls the status until it is as wanted.
func (c *cluster) await(what string, wanted func(*api.StatusResponse) bool) {
	c.Helper()
	for {
		status, err := c.admin.Status(c.ctx, &api.StatusRequest{})
		if err == nil && !status.Surveying && wanted(status) {
			return
		}
		if !pause.For(c.ctx, 20*time.Millisecond) {
			c.Fatalf("gave up waiting for %s: %v, %v", what, status, err)
		}
	}
}

// checkBlocks reads every block, and checks its parity.
func (c *cluster) checkBlocks() fsck.Totals {
	totals, err := fsck.Check(c.ctx, c.conn, c.pool, fsck.Options{Deep: true, Found: func(d fsck.Damage) { c.Errorf("fsck found %+v", d) }})
	must(c.T, err)
	return totals
}
