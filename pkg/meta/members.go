package meta

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"google.golang.org/grpc"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/fault"
	"github.com/d3store/d3store/internal/leader"
	"github.com/d3store/d3store/internal/names"
	"github.com/d3store/d3store/internal/pause"
	"github.com/d3store/d3store/internal/transport"
	"github.com/d3store/d3store/pkg/meta/internal/record"
	"github.com/d3store/d3store/pkg/meta/internal/state"
)

const announceEvery = time.Second

type peersService struct {
	api.UnimplementedPeersServer
	*Server
}

func (s peersService) Describe(context.Context, *api.DescribeRequest) (*api.DescribeResponse, error) {
	self := &api.Member{Id: s.self.Id, Address: s.self.Address, DirId: s.self.DirId, Leader: s.group.Leading(), Reachable: true}
	return &api.DescribeResponse{Self: self, Origin: s.group.DB.Shape().Origin, Term: s.group.Term()}, nil
}

func (s peersService) Announce(ctx context.Context, request *api.AnnounceRequest) (*api.AnnounceResponse, error) {
	member := request.GetMember()
	if err := names.CheckLabel("metaserver id", member.GetId()); err != nil {
		return nil, err
	}
	// Storing an address also adds the member, which would undo a removal that is
	// under way. The member announces itself again soon.
	mayStore := s.membership.TryLock()
	if mayStore {
		defer s.membership.Unlock()
	}
	var stored *api.Member
	response := &api.AnnounceResponse{}
	if err := s.group.DB.View(func(tx *state.Tx) error {
		stored, response.Origin = tx.Cluster().Members[member.Id], tx.Origin
		return nil
	}); err != nil {
		return nil, err
	}
	if s.meetForeign(member.Address, request.Origin) || s.member(member.Id) == nil {
		return response, nil
	}
	if stored != nil && stored.DirId != member.DirId {
		// It has forgotten its votes and what it acknowledged.
		return nil, fault.Refused("metaserver %q is a member already, with another directory; if that one is lost, "+
			"run `d3ctl meta remove %[1]s`, start this one again, and run `d3ctl meta add`", member.Id)
	}
	s.group.Heard(member.Id, member.Address)
	if t := s.term.Load(); t != nil && mayStore && stored.GetAddress() != member.Address {
		return response, t.saveMember(ctx, member)
	}
	return response, nil
}

func (t *term) saveMember(ctx context.Context, member *api.Member) error {
	if err := t.group.SetMember(ctx, member.Id, member.Address); err != nil {
		return err
	}
	kept := &api.Member{Id: member.Id, Address: member.Address, DirId: member.DirId}
	return t.Propose(ctx, &record.Command{Change: &record.Command_Member{Member: kept}}, nil)
}

func (s *Server) member(id string) *api.Member {
	for _, member := range s.group.Members() {
		if member.Id == id {
			return member
		}
	}
	return nil
}

// announce tells the others where this member listens, until ctx ends or it is refused.
func (s *Server) announce(ctx context.Context) error {
	if err := s.awaitAdmission(ctx); err != nil {
		return err
	}
	for pause.For(ctx, announceEvery) {
		addresses := slices.Collect(maps.Values(s.config.Peers))
		for _, member := range s.group.Members() {
			addresses = append(addresses, member.Address)
		}
		slices.Sort(addresses)
		// Only the refusal of a blank member is a reason to stop: a member that
		// lags may refuse one that has since been replaced properly.
		if heard := s.announceTo(ctx, slices.Compact(addresses)); heard.refusal != nil && s.group.DB.Shape().ClusterID == "" {
			return heard.refusal
		}
	}
	return nil
}

// answers is what the members said to an announcement. Silence is no answer.
type answers struct {
	accepted int
	formed   bool // one of them has had a leader
	refusal  error
	silence  error // why one of them did not answer
}

func (s *Server) announceTo(ctx context.Context, addresses []string) (heard answers) {
	var mu sync.Mutex
	request := &api.AnnounceRequest{Member: s.self, Origin: s.group.DB.Shape().Origin}
	s.askAll(ctx, addresses, func(ctx context.Context, i int, peer api.PeersClient) {
		response, err := peer.Announce(ctx, request)
		s.meetForeign(addresses[i], response.GetOrigin())
		mu.Lock()
		defer mu.Unlock()
		heard.formed = heard.formed || response.GetOrigin() != ""
		switch {
		case err == nil:
			heard.accepted++
		case fault.Reason(err) == api.Reason_REASON_REFUSED:
			heard.refusal = fault.Plain(err)
		default:
			heard.silence = fault.Plain(err)
		}
	})
	return heard
}

func (s *Server) askAll(ctx context.Context, addresses []string, ask func(context.Context, int, api.PeersClient)) {
	ctx, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	var asking sync.WaitGroup
	for i, address := range addresses {
		if conn, err := s.pool.Conn(address); err == nil {
			asking.Go(func() { ask(ctx, i, api.NewPeersClient(conn)) })
		}
	}
	asking.Wait()
}

func (s adminService) ListMembers(ctx context.Context, _ *api.ListMembersRequest) (*api.ListMembersResponse, error) {
	var stored map[string]*api.Member
	if err := s.read(ctx, func(tx *state.Tx) error { stored = tx.Cluster().Members; return nil }); err != nil {
		return nil, err
	}
	members := s.group.Members()
	var addresses []string
	for _, member := range members {
		member.DirId = stored[member.Id].GetDirId()
		addresses = append(addresses, member.Address)
	}
	s.askAll(ctx, addresses, func(ctx context.Context, i int, peer api.PeersClient) {
		described, err := peer.Describe(ctx, &api.DescribeRequest{})
		members[i].Reachable = err == nil && described.Self.GetId() == members[i].Id
	})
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
	case described.Origin != "" && described.Origin != s.group.DB.Shape().Origin:
		return nil, fault.Refused("the metaserver at %s runs a cluster of its own; start it again on an empty directory, "+
			"with --peers naming the group and itself", addresses[0])
	}
	s.membership.Lock()
	defer s.membership.Unlock()
	return &api.AddMemberResponse{}, t.saveMember(ctx, &api.Member{Id: request.Id, Address: addresses[0], DirId: described.Self.DirId})
}

// describeAt waits a little, since the member has usually only just started.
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
	listed, err := s.ListMembers(ctx, nil)
	if err != nil {
		return nil, err
	}
	rest := slices.DeleteFunc(slices.Clone(listed.Members), func(m *api.Member) bool { return m.Id == request.Id })
	reachable := slices.DeleteFunc(slices.Clone(rest), func(m *api.Member) bool { return !m.Reachable })
	switch {
	case len(rest) == len(listed.Members):
		return nil, fault.Invalid("there is no member %.80q; `d3ctl meta members` lists them", request.Id)
	case 2*len(reachable) <= len(rest):
		return nil, fault.Refused("without %q, only %d of %d members would be running, which is no majority; "+
			"remove the dead ones or add another first", request.Id, len(reachable), len(rest))
	}
	// The record goes first: a leader that removes itself can propose no more.
	if err := s.propose(ctx, &record.Command{Change: &record.Command_Member{Member: &api.Member{Id: request.Id}}}, nil); err != nil {
		return nil, err
	}
	return &api.RemoveMemberResponse{}, s.group.RemoveMember(ctx, request.Id)
}
