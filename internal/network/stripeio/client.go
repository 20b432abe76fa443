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

// avoidFor is how long a node is avoided after it has failed or been slow. It outlasts
// the time that the leader takes to mark a dead node down.
const avoidFor = 10 * time.Second

// Client makes writers and readers for one cluster. It is safe for concurrent use.
type Client struct {
	// SlowAfter is how long one node may hold up the rest before it is read around.
	// It must not change once a read has begun.
	SlowAfter time.Duration

	pool  *transport.Pool
	meta  api.ObjectsClient
	fleet api.FleetClient

	mu           sync.Mutex
	avoidedUntil map[string]time.Time // by node
}

// New returns a client that reaches the leader through one connection, and the datanodes
// through a pool.
func New(leader grpc.ClientConnInterface, pool *transport.Pool) *Client {
	return &Client{
		SlowAfter:    time.Second,
		pool:         pool,
		meta:         api.NewObjectsClient(leader),
		fleet:        api.NewFleetClient(leader),
		avoidedUntil: map[string]time.Time{},
	}
}

// avoid makes the next reads and writes go around a node.
func (c *Client) avoid(node string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.avoidedUntil[node] = time.Now().Add(avoidFor)
}

// AvoidedNodes returns the nodes that have lately failed or been slow.
func (c *Client) AvoidedNodes() []string {
	c.mu.Lock()
	defer c.mu.Unlock()
	maps.DeleteFunc(c.avoidedUntil, func(_ string, until time.Time) bool { return time.Now().After(until) })
	return slices.Collect(maps.Keys(c.avoidedUntil))
}

// knownNodes has the nodes that the leader has told us of, by id.
type knownNodes map[string]*api.Node

func newKnownNodes(nodes []*api.Node) knownNodes {
	known := knownNodes{}
	known.add(nodes)
	return known
}

func (k knownNodes) add(nodes []*api.Node) {
	for _, node := range nodes {
		k[node.Id] = node
	}
}

// planner returns a planner of sums over these nodes.
func (k knownNodes) planner() *repair.Cluster {
	var nodes []repair.Node
	for _, node := range k {
		nodes = append(nodes, repair.Node{ID: node.Id, Rack: node.Rack, Writable: true})
	}
	return repair.NewCluster(nodes)
}
