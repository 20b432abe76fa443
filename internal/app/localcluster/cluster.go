package localcluster

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/d3store/d3store/pkg/datanode"
	"github.com/d3store/d3store/pkg/s3"
)

const (
	anyPort = "127.0.0.1:0"
	// joinTimeout bounds a datanode's wait for a metaserver.
	joinTimeout    = time.Minute
	parallelStarts = 32
)

// Options describe a cluster.
type Options struct {
	// Dir holds a folder for each server. A cluster with one metaserver can be
	// started on it again; the members of a larger group would get new ports.
	Dir string
	// Racks is the number of nodes in each rack.
	Racks []int
	// Metaservers is the size of the Raft group; 0 means 1.
	Metaservers int
	// MetaListen and HTTP are the first metaserver's. By default it takes any
	// free port, and serves no HTTP.
	MetaListen, HTTP string
	// S3 is where a gateway listens; empty is nowhere.
	S3     string
	Secret string
	// Capacity is each node's, in bytes; 0 means the size of the disk.
	Capacity int64
	// Log may be nil.
	Log *slog.Logger
}

// Cluster is a cluster that runs in this process. It is safe for concurrent use.
type Cluster struct {
	options Options
	racks   map[string]string // by node id
	members []*member         // m1 first
	gateway *s3.Server
	failed  chan error
	closed  chan struct{}
	close   func() error

	mu    sync.Mutex                  // also guards the members' servers
	nodes map[string]*datanode.Server // the running ones
}

// RackID names rack i, counting from 0.
func RackID(i int) string { return fmt.Sprintf("r%d", i) }

// NodeID names node j of rack i, counting from 0.
func NodeID(i, j int) string { return fmt.Sprintf("r%dn%d", i, j) }

// Start starts the servers, and returns once every node has registered. It applies no
// layout. The context bounds only the start; the caller must Close the cluster.
func Start(ctx context.Context, options Options) (*Cluster, error) {
	if options.Dir == "" {
		return nil, errors.New("a local cluster needs a directory")
	}
	if options.Log == nil {
		options.Log = slog.New(slog.DiscardHandler)
	}
	c := &Cluster{
		options: options,
		racks:   map[string]string{},
		nodes:   map[string]*datanode.Server{},
		failed:  make(chan error, 1),
		closed:  make(chan struct{}),
	}
	c.close = sync.OnceValue(c.stopAll)
	for i, size := range options.Racks {
		for j := range size {
			c.racks[NodeID(i, j)] = RackID(i)
		}
	}
	err := c.startMetaservers(ctx)
	if err == nil {
		err = c.startNodes(ctx)
	}
	if err == nil && options.S3 != "" {
		c.gateway, err = s3.Start(s3.Config{
			Listen: options.S3,
			Meta:   c.Meta(),
			Secret: options.Secret,
			Log:    options.Log.With("server", "s3"),
		})
	}
	if err != nil {
		return nil, errors.Join(err, c.Close())
	}
	return c, nil
}

func (c *Cluster) startNodes(ctx context.Context) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(parallelStarts)
	for id := range c.racks {
		group.Go(func() error { return c.StartNode(ctx, id) })
	}
	return group.Wait()
}

// S3URL returns the endpoint of the gateway, which the options must have asked for.
func (c *Cluster) S3URL() string { return c.gateway.URL() }

// NodeDir returns the directory that holds a node's blocks.
func (c *Cluster) NodeDir(id string) string { return filepath.Join(c.options.Dir, id) }

// StartNode starts a stopped node, on a new port. To get a blank replacement,
// remove its NodeDir first.
func (c *Cluster) StartNode(ctx context.Context, id string) error {
	rack, ok := c.racks[id]
	if !ok {
		return fmt.Errorf("the local cluster has no node %q", id)
	}
	ctx, cancel := context.WithTimeout(ctx, joinTimeout)
	defer cancel()
	// If the node is running, the lock on its directory refuses this.
	node, err := datanode.Start(ctx, datanode.Config{
		ID:       id,
		Rack:     rack,
		Listen:   anyPort,
		Dirs:     []string{c.NodeDir(id)},
		Meta:     c.Meta(),
		Secret:   c.options.Secret,
		Capacity: c.options.Capacity,
		Log:      c.options.Log.With("server", id),
	})
	if err != nil {
		return fmt.Errorf("start the node in %s: %w", c.NodeDir(id), err)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.nodes == nil {
		return errors.Join(fmt.Errorf("start %s: the cluster is closed", id), node.Close())
	}
	c.nodes[id] = node
	go c.watch(node.Failed(), func(err error) {
		c.options.Log.Error("a datanode has stopped", "server", id, "error", errors.Join(err, c.StopNode(id)))
	})
	return nil
}

// StopNode stops a node, and leaves its directory as it is.
func (c *Cluster) StopNode(id string) error {
	c.mu.Lock()
	node := c.nodes[id]
	delete(c.nodes, id)
	c.mu.Unlock()
	if node == nil {
		return fmt.Errorf("no node %q is running", id)
	}
	return node.Close()
}

// Failed delivers the first fatal error of a metaserver. A node that fails, as a
// removed one does, is only logged and stopped: the cluster can do without it.
func (c *Cluster) Failed() <-chan error { return c.failed }

// watch handles a server's fatal error, if one comes before Close.
func (c *Cluster) watch(failed <-chan error, handle func(error)) {
	select {
	case <-c.closed:
	case err := <-failed:
		if err != nil {
			handle(err)
		}
	}
}

// Close stops every server, and removes nothing. It may be called again.
func (c *Cluster) Close() error { return c.close() }

func (c *Cluster) stopAll() error {
	close(c.closed)
	c.mu.Lock()
	nodes := slices.Collect(maps.Values(c.nodes))
	c.nodes = nil
	metas := c.takeMetaservers()
	c.mu.Unlock()
	var err error
	if c.gateway != nil {
		err = c.gateway.Close()
	}
	// With the metaservers gone first, nobody sees the nodes go and marks them down.
	return errors.Join(err, closeAll(metas), closeAll(nodes))
}

func closeAll[S io.Closer](servers []S) error {
	var group errgroup.Group
	for _, server := range servers {
		group.Go(server.Close)
	}
	return group.Wait()
}
