package meta

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"google.golang.org/grpc"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/internal/base/level"
	"github.com/d3store/d3store/internal/network/leader"
	"github.com/d3store/d3store/internal/network/transport"
	"github.com/d3store/d3store/pkg/meta/internal/raftgroup"
	"github.com/d3store/d3store/pkg/meta/internal/record"
	"github.com/d3store/d3store/pkg/meta/internal/state"
)

func (t *term) saveMember(ctx context.Context, member *api.Member) error {
	if err := t.group.SetMember(ctx, member.Id, member.Address); err != nil {
		return err
	}
	return t.recordMember(ctx, member)
}

// recordMember stores a member's address and directory. Without an address it forgets the member.
func (t *term) recordMember(ctx context.Context, member *api.Member) error {
	kept := &api.Member{Id: member.Id, Address: member.Address, DirId: member.DirId}
	return t.proposeAtOnce(ctx, &record.Command{Change: &record.Command_Member{Member: kept}}, nil)
}

func isMember(g *raftgroup.Group, id string) bool {
	return slices.ContainsFunc(g.Members(), func(m *api.Member) bool { return m.Id == id })
}

// membersAndRejoining adds to the group those members that have left it only to join again.
func (t *term) membersAndRejoining() []*api.Member {
	members := t.group.Members()
	// After an error here the member stops leading.
	_ = t.db.View(func(tx *state.Tx) error {
		for _, id := range slices.Sorted(maps.Keys(tx.Cluster().Members)) {
			if !isMember(t.group, id) {
				members = append(members, tx.Cluster().Members[id])
			}
		}
		return nil
	})
	return members
}

func addressesOf(members []*api.Member) []string {
	var addresses []string
	for _, member := range members {
		addresses = append(addresses, member.Address)
	}
	return addresses
}

// askAll calls ask for each address at once, and gives them all a moment.
func (s *Server) askAll(ctx context.Context, addresses []string, ask func(context.Context, int, api.PeersClient)) {
	s.askAllWithin(ctx, probeTimeout, addresses, ask)
}

func (s *Server) askAllWithin(ctx context.Context, limit time.Duration, addresses []string, ask func(context.Context, int, api.PeersClient)) {
	ctx, cancel := context.WithTimeout(leader.StateLevel(ctx), limit)
	defer cancel()
	var asking sync.WaitGroup
	for i, address := range addresses {
		if conn, err := s.pool.Conn(address); err == nil {
			asking.Go(func() { ask(ctx, i, api.NewPeersClient(conn)) })
		}
	}
	asking.Wait()
}

// describeAll returns what each address says of itself; nil where it does not answer.
func (s *Server) describeAll(ctx context.Context, addresses []string) []*api.DescribeResponse {
	described := make([]*api.DescribeResponse, len(addresses))
	s.askAll(ctx, addresses, func(ctx context.Context, i int, peer api.PeersClient) {
		described[i], _ = peer.Describe(ctx, &api.DescribeRequest{})
	})
	return described
}

func (s adminService) ListMembers(ctx context.Context, _ *api.ListMembersRequest) (*api.ListMembersResponse, error) {
	t, err := s.leading()
	if err != nil {
		return nil, err
	}
	var stored map[string]*api.Member
	if err := t.group.Read(ctx, func(tx *state.Tx) error {
		stored = tx.Cluster().Members
		return nil
	}); err != nil {
		return nil, err
	}
	members := t.group.Members()
	for i, described := range s.describeAll(ctx, addressesOf(members)) {
		members[i].DirId = stored[members[i].Id].GetDirId()
		members[i].Reachable = described.GetSelf().GetId() == members[i].Id && described.Self.Reachable
	}
	return &api.ListMembersResponse{Members: members}, nil
}

func (s adminService) AddMember(ctx context.Context, request *api.AddMemberRequest) (*api.AddMemberResponse, error) {
	t, err := s.leading()
	if err != nil {
		return nil, err
	}
	addresses, err := transport.ParseAddresses(request.Address, leader.DefaultPort)
	if err != nil || len(addresses) != 1 {
		return nil, fault.Invalid("%.80q is not one HOST:PORT", request.Address)
	}
	// A member that cannot answer would still count toward the majority.
	described, err := s.describeAt(ctx, addresses[0])
	switch {
	case err != nil:
		return nil, fault.Refused("no metaserver answers at %s (%s); start it first, on an empty directory, "+
			"with --peers naming the group and itself", addresses[0], fault.Text(err))
	case described.Self.GetId() != request.Id:
		return nil, fault.Refused("the metaserver at %s is %q, not %.80q", addresses[0], described.Self.GetId(), request.Id)
	case described.Origin != "" && described.Origin != s.origin():
		return nil, fault.Refused("the metaserver at %s runs a cluster of its own; start it again on an empty directory, "+
			"with --peers naming the group and itself", addresses[0])
	}
	s.membership.Lock()
	defer s.membership.Unlock()
	if err := checkServerLevel("metaserver", request.Id, level.Stated(described.Level), s.db.ClusterConfig()); err != nil {
		return nil, err
	}
	return &api.AddMemberResponse{}, t.saveMember(ctx, &api.Member{Id: request.Id, Address: addresses[0], DirId: described.Self.DirId})
}

// describeAt asks the metaserver at an address to describe itself. It waits a little, since
// that has usually only just started.
func (s *Server) describeAt(ctx context.Context, address string) (*api.DescribeResponse, error) {
	conn, err := s.pool.Conn(address)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, 3*probeTimeout)
	defer cancel()
	return api.NewPeersClient(conn).Describe(ctx, &api.DescribeRequest{}, grpc.WaitForReady(true))
}

func (s adminService) RemoveMember(ctx context.Context, request *api.RemoveMemberRequest) (*api.RemoveMemberResponse, error) {
	s.membership.Lock()
	defer s.membership.Unlock()
	t, err := s.leading()
	if err != nil {
		return nil, err
	}
	listed, err := s.ListMembers(ctx, nil)
	if err != nil {
		return nil, err
	}
	rest := slices.DeleteFunc(slices.Clone(listed.Members), func(m *api.Member) bool { return m.Id == request.Id })
	reachable := slices.DeleteFunc(slices.Clone(rest), func(m *api.Member) bool { return !m.Reachable })
	known := slices.ContainsFunc(t.membersAndRejoining(), func(m *api.Member) bool { return m.Id == request.Id })
	switch {
	case !known:
		return nil, fault.Invalid("there is no member %.80q; `d3ctl meta members` lists them", request.Id)
	case 2*len(reachable) <= len(rest):
		return nil, fault.Refused("without %q, only %d of %d members would be running, which is no majority; "+
			"remove the dead ones or add another first", request.Id, len(reachable), len(rest))
	}
	// The record goes first: a leader that removes itself can propose no more.
	if err := s.propose(ctx, &record.Command{Change: &record.Command_Member{Member: &api.Member{Id: request.Id}}}, nil); err != nil {
		return nil, err
	}
	return &api.RemoveMemberResponse{}, t.group.RemoveMember(ctx, request.Id)
}
