package client

import (
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/leader"
	"github.com/d3store/d3store/internal/transport"
	"github.com/d3store/d3store/pkg/repair"
)

// shunFor outlasts the time that the leader takes to mark a dead node down.
const shunFor = 10 * time.Second

// Config says how to reach a cluster.
type Config struct {
	// Meta has the address of each metaserver. One that is running is enough.
	Meta []string
	// Secret holds the cluster's secrets, one a line, if it has any.
	Secret string
}

// Client is a connection to a cluster.
type Client struct {
	pool  *transport.Pool
	meta  api.ObjectsClient
	fleet api.FleetClient

	mu      sync.Mutex
	shunned map[string]time.Time // nodes that failed us or were slow, until when
}

// New returns a client. It connects on first use.
func New(config Config) (*Client, error) {
	addresses, err := transport.ParseAddresses(strings.Join(config.Meta, ","), leader.DefaultPort)
	if err != nil {
		return nil, &matched{err, ErrInvalid}
	}
	secrets, err := transport.ParseSecrets(config.Secret)
	if err != nil {
		return nil, &matched{err, ErrInvalid}
	}
	pool := transport.NewPool(secrets)
	conn := leader.New(addresses, pool)
	return &Client{pool: pool, meta: api.NewObjectsClient(conn), fleet: api.NewFleetClient(conn), shunned: map[string]time.Time{}}, nil
}

// Close ends the connections, and any calls on them.
func (c *Client) Close() error {
	c.pool.Close()
	return nil
}

func (c *Client) shun(node string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.shunned[node] = time.Now().Add(shunFor)
}

func (c *Client) shunnedNodes() []string {
	c.mu.Lock()
	defer c.mu.Unlock()
	maps.DeleteFunc(c.shunned, func(_ string, until time.Time) bool { return time.Now().After(until) })
	return slices.Collect(maps.Keys(c.shunned))
}

// directory is the nodes that the leader has told us of, by id.
type directory map[string]*api.Node

func (d directory) learn(nodes []*api.Node) directory {
	for _, node := range nodes {
		d[node.Id] = node
	}
	return d
}

func (d directory) planner() *repair.Cluster {
	var nodes []repair.Node
	for _, node := range d {
		nodes = append(nodes, repair.Node{ID: node.Id, Rack: node.Rack, Writable: true})
	}
	return repair.NewCluster(nodes)
}
