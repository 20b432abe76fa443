package main

import (
	"context"
	"net"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/internal/base/level"
	"github.com/d3store/d3store/internal/network/transport"
)

// oldMember has only calls of the first release. It leads unless it knows of a leader.
type oldMember struct {
	api.UnimplementedAdminServer
	api.UnimplementedFleetServer
	api.UnimplementedPeersServer
	address, leader string
}

func (m *oldMember) Status(context.Context, *api.StatusRequest) (*api.StatusResponse, error) {
	if m.leader != "" {
		return nil, fault.NotLeader(m.leader, "another leads")
	}
	return &api.StatusResponse{}, nil
}

func (m *oldMember) ListMembers(context.Context, *api.ListMembersRequest) (*api.ListMembersResponse, error) {
	return &api.ListMembersResponse{Members: []*api.Member{{Id: "m1", Address: m.address}}}, nil
}

func (*oldMember) ListStripes(context.Context, *api.ListStripesRequest) (*api.ListStripesResponse, error) {
	return &api.ListStripesResponse{}, nil
}

// ListNodes names a node at whose address no datanode answers.
func (m *oldMember) ListNodes(context.Context, *api.ListNodesRequest) (*api.ListNodesResponse, error) {
	return &api.ListNodesResponse{Nodes: []*api.Node{{Id: "r0n0", Address: m.address}}}, nil
}

func (*oldMember) Describe(context.Context, *api.DescribeRequest) (*api.DescribeResponse, error) {
	return &api.DescribeResponse{Self: &api.Member{Id: "m1"}}, nil
}

// newLeader gives set answers to the calls of level 2.
type newLeader struct {
	oldMember
	check *api.CheckMetadataResponse
	// pollsLeft is how many more times it says that it is migrating.
	pollsLeft atomic.Int32
}

func (*newLeader) Status(context.Context, *api.StatusRequest) (*api.StatusResponse, error) {
	return &api.StatusResponse{Level: level.First, Nodes: []*api.NodeStatus{{Id: "r0n0", TrashBytes: 2048}, {Id: "r0n1"}}}, nil
}

func (l *newLeader) CheckMetadata(context.Context, *api.CheckMetadataRequest) (*api.CheckMetadataResponse, error) {
	if l.check == nil {
		return nil, fault.Refused("another check is running")
	}
	return l.check, nil
}

func (*newLeader) FinishUpgrade(context.Context, *api.FinishUpgradeRequest) (*api.FinishUpgradeResponse, error) {
	return &api.FinishUpgradeResponse{Upgrade: &api.Upgrade{Level: 2, Supported: 2, Migrating: true}}, nil
}

func (l *newLeader) GetUpgrade(context.Context, *api.GetUpgradeRequest) (*api.GetUpgradeResponse, error) {
	return &api.GetUpgradeResponse{Upgrade: &api.Upgrade{Level: 2, Supported: 2, Migrating: l.pollsLeft.Add(-1) >= 0}}, nil
}

type fakeMember interface {
	api.AdminServer
	api.FleetServer
	api.PeersServer
}

// serve runs a member on loopback, and stores its address.
func serve(t *testing.T, member fakeMember, address *string) shell {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	*address = listener.Addr().String()
	server := transport.NewServer(listener, nil, nil)
	api.RegisterAdminServer(server, member)
	api.RegisterFleetServer(server, member)
	api.RegisterPeersServer(server, member)
	go func() { _ = server.Serve() }()
	t.Cleanup(func() { server.Stop(0) })
	return shell{T: t, meta: *address}
}

func expectText(t *testing.T, got string, wanted ...string) {
	t.Helper()
	for _, want := range wanted {
		if !strings.Contains(got, want) {
			t.Errorf("%q is not in:\n%s", want, got)
		}
	}
}

func TestUnderAnOldLeader(t *testing.T) {
	t.Parallel()
	old := &oldMember{}
	s := serve(t, old, &old.address)
	want := `{"level":1,"supported":1,"behind":["m1","r0n0"],"unreachable":["r0n0"],"migrating":false}` + "\n"
	if got := s.ok("upgrade", "status", "--json"); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	expectText(t, s.ok("upgrade", "status"), "Behind     m1\n", "No answer  r0n0\n", "Then run `d3ctl upgrade finish`")
	s.fails(1, "upgrade and restart m1; there is no answer from r0n0", "upgrade", "finish")

	expectText(t, s.ok("fsck"), "The metadata was not checked", "d3ctl upgrade finish")
	if got := ask[fsckJSON](s, "fsck").Metadata; got.Level != 1 || !slices.Equal(got.in(memberUnchecked), []string{"m1"}) {
		t.Errorf("the metadata is %+v", got)
	}
	if status := ask[statusJSON](s, "status"); status.Level != 1 || len(status.Warnings) != 0 {
		t.Errorf("the status is %+v", status)
	}
}

func TestAnOldFollowerIsNotTakenForTheLeader(t *testing.T) {
	t.Parallel()
	leader := &newLeader{}
	follower := &oldMember{leader: serve(t, leader, &leader.address).meta}
	if got := ask[upgradeJSON](serve(t, follower, &follower.address), "upgrade", "status"); got.Level != 2 {
		t.Errorf("got %+v, want the leader's answer", got)
	}
}

func TestFinishWaitsForTheRewrite(t *testing.T) {
	t.Parallel()
	leader := &newLeader{}
	leader.pollsLeft.Store(3)
	expectText(t, serve(t, leader, &leader.address).ok("upgrade", "finish"), "no going back", "Take a new backup")
	if left := leader.pollsLeft.Load(); left != -1 {
		t.Errorf("it stopped with %d polls left, want -1", left)
	}
}

func TestStatusShowsTheTrash(t *testing.T) {
	t.Parallel()
	leader := &newLeader{}
	s := serve(t, leader, &leader.address)
	if text := s.ok("status"); strings.Count(text, "trash") != 1 || !strings.Contains(text, "2 KiB in the trash") {
		t.Errorf("status printed:\n%s", text)
	}
	if nodes := ask[statusJSON](s, "status").Nodes; nodes[0].TrashBytes != 2048 {
		t.Errorf("the nodes are %+v", nodes)
	}
}

func TestFsckReportsOnTheMetadata(t *testing.T) {
	t.Parallel()
	finding := func(level uint32, state string) shell {
		leader := &newLeader{check: &api.CheckMetadataResponse{Level: level, Members: []*api.MemberCheck{
			{Id: "m1", State: memberSound, Records: 1200}, {Id: "m2", State: state, Problem: "a reason"},
		}}}
		return serve(t, leader, &leader.address)
	}
	expectText(t, finding(2, memberUnchecked).ok("fsck"),
		"Metaserver m2 is unchecked: a reason\nChecked 1,200 records of metadata on 2 metaservers: 1 sound, 1 unchecked.\nChecked the headers")
	expectText(t, finding(1, memberSound).ok("fsck"), "only the structure", "d3ctl upgrade finish")

	report := finding(2, memberDamaged).fails(1, "damage in the metadata of m2", "fsck", "--json")
	expectText(t, report, `"metadata":{"level":2,"members":[{"id":"m1","state":"sound","problem":"","records":1200},{"id":"m2","state":"damaged"`)

	refusing := &newLeader{}
	if got := decode[fsckJSON](t, serve(t, refusing, &refusing.address).fails(1, "another check", "fsck", "--json")); got.Complete {
		t.Errorf("a check that left out the metadata is complete: %+v", got)
	}
}

func TestANewClusterHasNoUpgradeToFinish(t *testing.T) {
	t.Parallel()
	s := newCluster(t, 1)
	expectText(t, s.ok("upgrade", "status"), "no upgrade to finish")
	expectText(t, s.ok("upgrade", "finish"), "already")
	if got := ask[upgradeJSON](s, "upgrade", "finish"); got.Level != level.Newest || got.Supported != level.Newest || len(got.Behind) != 0 {
		t.Errorf("got %+v", got)
	}
	if got := ask[fsckJSON](s, "fsck").Metadata; len(got.in(memberSound)) != 1 || got.Members[0].Records == 0 {
		t.Errorf("the metadata is %+v", got)
	}
}
