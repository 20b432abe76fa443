package meta

import (
	"context"
	"io"

	"google.golang.org/grpc"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/internal/base/validate"
	"github.com/d3store/d3store/pkg/meta/internal/record"
	"github.com/d3store/d3store/pkg/meta/internal/state"
)

// This file has the calls by which a sound member helps a damaged one.

// checkOrigin returns an error if a caller is in another group. It accepts one with no origin,
// which has lost its file of the group too. The error is not REFUSED, since the caller may find
// its own group at another address.
func (s *Server) checkOrigin(origin string) error {
	if own := s.origin(); own == "" || origin != "" && origin != own {
		return fault.Invalid("the metaserver at %s is not in the caller's group", s.self.Address)
	}
	return nil
}

func (s peersService) FetchDatabase(request *api.FetchDatabaseRequest, stream grpc.ServerStreamingServer[api.FetchDatabaseResponse]) error {
	if err := s.checkOrigin(request.Origin); err != nil {
		return err
	}
	if !s.sending.TryLock() {
		return fault.Errorf(api.Reason_REASON_BUSY, "it is sending its database to another member")
	}
	defer s.sending.Unlock()
	if t := s.term.Load(); t != nil {
		if err := t.prepareToSend(stream.Context(), request.LeastIndex); err != nil {
			return err
		}
	}
	if s.db.Applied() < request.LeastIndex {
		return fault.Errorf(api.Reason_REASON_BUSY, "its database has not reached entry %d yet", request.LeastIndex)
	}
	database, err := s.copyDatabase()
	if err != nil {
		return err
	}
	defer database.Discard()
	_, err = io.Copy(pieceWriter(func(data []byte) error { return stream.Send(&api.FetchDatabaseResponse{Data: data}) }), database.File)
	return err
}

// prepareToSend brings the leader's state up to an index. It refuses while the state is in
// dispute, which would otherwise win a vote by being copied.
func (t *term) prepareToSend(ctx context.Context, leastIndex uint64) error {
	// The caller's snapshot may be at one of Raft's own entries, which the state never sees.
	if t.db.Applied() < leastIndex {
		if err := t.Propose(ctx, &record.Command{Change: &record.Command_Tick{Tick: &record.Tick{}}}, nil); err != nil {
			return err
		}
	}
	t.compareDigests(ctx, untilMajority)
	if t.agreement.disputed.Load() {
		return fault.Errorf(api.Reason_REASON_BUSY, "the other members' metadata differs, and no majority agrees")
	}
	return nil
}

// Leave takes a member out of Raft, but keeps its record, by which Rejoin knows it.
func (s peersService) Leave(ctx context.Context, request *api.LeaveRequest) (*api.LeaveResponse, error) {
	s.membership.Lock()
	defer s.membership.Unlock()
	t, err := s.checkMayRejoin(ctx, request.Member, request.Origin)
	if err != nil || !isMember(t.group, request.Member.Id) {
		return &api.LeaveResponse{}, err
	}
	s.log.Warn("a member's log is damaged, so it leaves the group and joins again as new", "damaged", request.Member.Id)
	if err := t.recordMember(ctx, request.Member); err != nil {
		return nil, err
	}
	return &api.LeaveResponse{}, t.group.RemoveMember(ctx, request.Member.Id)
}

func (s peersService) Rejoin(ctx context.Context, request *api.RejoinRequest) (*api.RejoinResponse, error) {
	s.membership.Lock()
	defer s.membership.Unlock()
	t, err := s.checkMayRejoin(ctx, request.Member, request.Origin)
	if err != nil {
		return nil, err
	}
	return &api.RejoinResponse{}, t.saveMember(ctx, request.Member)
}

// checkMayRejoin refuses a member that the operator has removed or replaced. Its read
// also proves that the group has a majority without that member.
func (s *Server) checkMayRejoin(ctx context.Context, member *api.Member, origin string) (*term, error) {
	if err := validate.Label("metaserver id", member.GetId()); err != nil {
		return nil, err
	}
	t, err := s.leading()
	if err != nil {
		return nil, err
	}
	if err := s.checkOrigin(origin); err != nil {
		return nil, err
	}
	var stored *api.Member
	if err := t.group.Read(ctx, func(tx *state.Tx) error {
		stored = tx.Cluster().Members[member.Id]
		return nil
	}); err != nil {
		return nil, err
	}
	removed := stored == nil && !isMember(t.group, member.Id)
	replaced := stored != nil && stored.DirId != member.DirId
	if removed || replaced || member.Id == s.self.Id || member.Address == "" {
		return nil, fault.Refused("this directory is no longer a member of the group; to join again, start %q on an empty directory "+
			"and run `d3ctl meta add`", member.Id)
	}
	return t, nil
}
