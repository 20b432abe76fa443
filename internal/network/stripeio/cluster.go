package stripeio

import (
	"maps"
	"slices"
	"sync"
	"time"

	"google.golang.org/grpc"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/network/transport"
	"github.com/d3store/d3store/pkg/repair"
)

// shunFor outlasts the time that the leader takes to mark a dead node down.
const shunFor = 10 * time.Second

// Client is safe for concurrent use.
type Client struct {
	// SlowAfter is how long one node may hold up the rest before it is read around.
	// It must not change once a read has begun.
	SlowAfter time.Duration

	pool  *transport.Pool
	meta  api.ObjectsClient
	fleet api.FleetClient

	mu      sync.Mutex
	shunned map[string]time.Time // nodes that failed us or were slow, until when
}

// New takes a connection that follows the leader.
func New(leader grpc.ClientConnInterface, pool *transport.Pool) *Client {
	return &Client{
		SlowAfter: time.Second, pool: pool, meta: api.NewObjectsClient(leader), fleet: api.NewFleetClient(leader),
		shunned: map[string]time.Time{},
	}
}

func (c *Client) shun(node string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.shunned[node] = time.Now().Add(shunFor)
}

// AvoidedNodes returns the nodes that have lately failed or been slow.
func (c *Client) AvoidedNodes() []string {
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
