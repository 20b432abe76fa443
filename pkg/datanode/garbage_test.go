package datanode_test

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/network/transport"
	"github.com/d3store/d3store/internal/testkit/await"
	"github.com/d3store/d3store/internal/testkit/vfstest"
)

// buggyLeader stands between the nodes and a real leader, and passes their calls on.
// Once its bug is planted, it orders a whole sweep, and answers it as a leader would
// that found no record of any stripe.
type buggyLeader struct {
	api.UnimplementedFleetServer
	real api.FleetClient

	mu      sync.Mutex
	planted bool
	judged  map[string]bool // the nodes whose sweep has met the bug
}

// underBuggyLeader restarts the nodes, so that they call a buggyLeader.
func (c *cluster) underBuggyLeader() *buggyLeader {
	secrets, err := transport.ParseSecrets("")
	must(c.T, err)
	listener, err := transport.Listen("127.0.0.1:0", secrets, false)
	must(c.T, err)
	l := &buggyLeader{real: api.NewFleetClient(c.Conn), judged: map[string]bool{}}
	server, served := transport.NewServer(listener, secrets, nil), make(chan error)
	api.RegisterFleetServer(server, l)
	go func() { served <- server.Serve() }()
	c.Cleanup(func() {
		server.Stop(time.Second)
		must(c.T, <-served)
	})
	c.stopNodes()
	disks := map[string]*vfstest.Mem{}
	for id, n := range c.nodes {
		disks[id] = n.Disk()
	}
	c.startNodesUnder(listener.Addr().String(), disks)
	return l
}

func (l *buggyLeader) plant() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.planted = true
}

func (l *buggyLeader) Heartbeat(ctx context.Context, request *api.HeartbeatRequest) (*api.HeartbeatResponse, error) {
	response, err := l.real.Heartbeat(ctx, request)
	l.mu.Lock()
	defer l.mu.Unlock()
	if err == nil && l.planted {
		response.Sweep++
	}
	return response, err
}

// Judge counts on a node's copies to fit in one call.
func (l *buggyLeader) Judge(ctx context.Context, request *api.JudgeRequest) (*api.JudgeResponse, error) {
	response, err := l.real.Judge(ctx, request)
	l.mu.Lock()
	defer l.mu.Unlock()
	if err == nil && l.planted && !l.judged[request.Caller.Node] {
		l.judged[request.Caller.Node] = true
		for i := range response.Verdicts {
			response.Verdicts[i] = api.Verdict_VERDICT_DEAD
		}
	}
	return response, err
}

func (l *buggyLeader) Register(ctx context.Context, request *api.RegisterRequest) (*api.RegisterResponse, error) {
	return l.real.Register(ctx, request)
}

func (l *buggyLeader) ListBlocks(ctx context.Context, request *api.ListBlocksRequest) (*api.ListBlocksResponse, error) {
	return l.real.ListBlocks(ctx, request)
}

func (l *buggyLeader) ListNodes(ctx context.Context, request *api.ListNodesRequest) (*api.ListNodesResponse, error) {
	return l.real.ListNodes(ctx, request)
}

func (l *buggyLeader) ListTombstones(ctx context.Context, request *api.ListTombstonesRequest) (*api.ListTombstonesResponse, error) {
	return l.real.ListTombstones(ctx, request)
}

func (l *buggyLeader) Report(ctx context.Context, request *api.ReportRequest) (*api.ReportResponse, error) {
	return l.real.Report(ctx, request)
}

// holds returns a check of how many copies all nodes have in blocks and in the trash.
func (c *cluster) holds(wantStored, wantTrashed int) func() error {
	return func() error {
		var stored, trashed int
		for _, n := range c.nodes {
			stored += len(n.Stored())
			trashed += len(n.Trashed())
		}
		return unless(stored == wantStored && trashed == wantTrashed, "%d copies are stored, and %d are in the trash", stored, trashed)
	}
}

// awaitAudits returns once no node has a sweep or an audit left to do.
func (c *cluster) awaitAudits() {
	await.NoError(c.T, func() error {
		for _, n := range c.Status().Nodes {
			if n.Auditing {
				return fmt.Errorf("%v is auditing", n)
			}
		}
		return nil
	})
}

// sweptByABug returns a cluster all of whose copies have just gone to the trash, and
// their number.
func sweptByABug(t *testing.T) (c *cluster, copies int) {
	c = newCluster(t)
	leader := c.underBuggyLeader()
	c.awaitAudits()
	for i := range 40 {
		c.put(fmt.Sprint("k", i), 100+150*i)
	}
	copies = 3 * len(c.liveStripes())
	leader.plant()
	await.NoError(t, c.holds(0, copies))
	return c, copies
}

func TestObjectsAreReadableRightAfterASweepThatFoundNoRecords(t *testing.T) {
	c, copies := sweptByABug(t)
	began := time.Now()
	for key, want := range c.want {
		if string(c.get(key)) != string(want) {
			t.Fatalf("%s has changed", key)
		}
	}
	t.Logf("%d objects were read in %s", len(c.want), time.Since(began))
	await.NoError(t, c.holds(copies, 0))
	c.check()
}

func TestASweepThatFoundNoRecordsIsUndoneThoughNobodyReads(t *testing.T) {
	c, copies := sweptByABug(t)
	began := time.Now()
	await.NoError(t, c.holds(copies, 0))
	took := time.Since(began)
	if took > time.Minute {
		t.Errorf("the copies took %s to come back, which is over a minute", took)
	}
	t.Logf("%d copies were back after %s", copies, took)
	c.settle()
}

func TestADeletedObjectGivesItsSpaceBackAfterItsGraceAndSkipsTheTrash(t *testing.T) {
	c := newCluster(t)
	c.Set("delete-grace", "1h")
	c.put("kept", stripeBytes)
	c.put("deleted", 3*stripeBytes)
	c.delete("deleted")
	c.sweep()
	must(t, c.holds(12, 0)())

	c.Set("delete-grace", "0")
	began := time.Now()
	await.NoError(t, c.holds(3, 0))
	t.Logf("the space was back %s after the grace", time.Since(began))
	fleet := api.NewFleetClient(c.Conn)
	for id, n := range c.nodes {
		await.NoError(t, func() error {
			left, err := fleet.ListTombstones(t.Context(), &api.ListTombstonesRequest{Caller: n.Caller()})
			return errors.Join(err, unless(len(left.GetCopies())+len(left.GetLaterStripes()) == 0, "%s has not confirmed %v", id, left))
		})
	}
	c.check()
}
