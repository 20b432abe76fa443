package meta

import (
	"context"
	"errors"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/internal/base/level"
	"github.com/d3store/d3store/internal/base/pause"
	"github.com/d3store/d3store/pkg/meta/internal/damage"
	"github.com/d3store/d3store/pkg/meta/internal/raftgroup"
)

const (
	// The paced walk rests this long after each step of 500 records, and between passes.
	walkStepRest = 20 * time.Millisecond
	walkPassRest = 10 * time.Minute
	// checkTimeout keeps CheckMetadata within the time that its caller gives a call.
	checkTimeout = 4 * time.Minute
)

// The states of a MemberCheck.
const (
	memberSound     = "sound"
	memberDamaged   = "damaged"
	memberUnchecked = "unchecked"
)

// checkFilesSlowly reads all the member's files again and again, so that damage is found
// in records that nobody asks for. Whatever it finds reports itself.
func (s *Server) checkFilesSlowly(ctx context.Context, g *raftgroup.Group) {
	next := time.Now().Add(walkPassRest) // Opening the files has just checked them.
	for pause.For(ctx, announceEvery) {
		g.RenewSnapshot(ctx)
		if time.Now().Before(next) {
			continue
		}
		if _, err := g.Check(ctx, walkStepRest); err != nil && damage.Of(err) == nil && ctx.Err() == nil {
			s.log.Warn("could not check this metaserver's files", "error", err)
		}
		next = time.Now().Add(walkPassRest)
	}
}

func (s peersService) CheckFiles(ctx context.Context, _ *api.CheckFilesRequest) (*api.CheckFilesResponse, error) {
	select {
	case s.checking <- struct{}{}:
		defer func() { <-s.checking }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	records, err := s.checkFiles(ctx)
	check := &api.MemberCheck{Id: s.self.Id, State: memberSound, Records: records}
	if found := damage.Of(err); found != nil {
		check.State = memberDamaged
		check.Problem = found.Error()
	} else if err != nil {
		check.State = memberUnchecked
		check.Problem = fault.Text(err)
	}
	return &api.CheckFilesResponse{Check: check}, nil
}

func (s *Server) checkFiles(ctx context.Context) (records int64, err error) {
	if found := s.mending.Load(); found != nil {
		return 0, found
	}
	g, err := s.currentGroup()
	if err != nil {
		return 0, err
	}
	if err := g.CheckPages(); err != nil {
		return 0, err
	}
	return g.Check(ctx, 0)
}

func (s adminService) CheckMetadata(ctx context.Context, _ *api.CheckMetadataRequest) (*api.CheckMetadataResponse, error) {
	t, err := s.leading()
	if err != nil {
		return nil, err
	}
	members := t.membersAndRejoining()
	checks := make([]*api.MemberCheck, len(members))
	for i, member := range members {
		checks[i] = &api.MemberCheck{Id: member.Id, State: memberUnchecked, Problem: "it does not answer"}
	}
	// The comparison comes first, since a member that it outvotes mends itself at once.
	compared := t.compareDigests(ctx, untilAll)
	answering := s.describeAll(ctx, addressesOf(members))
	s.askAllWithin(ctx, checkTimeout, addressesOf(members), func(ctx context.Context, i int, peer api.PeersClient) {
		if answering[i].GetSelf().GetId() != members[i].Id {
			return
		}
		response, err := peer.CheckFiles(ctx, &api.CheckFilesRequest{})
		if err != nil {
			checks[i].Problem = whyUnchecked(err)
			return
		}
		checks[i] = response.Check
	})
	response := &api.CheckMetadataResponse{Level: s.db.ClusterConfig().Level, Members: checks}
	if response.Level >= level.Checked {
		for _, check := range checks {
			addComparison(check, compared)
		}
	}
	return response, nil
}

func whyUnchecked(err error) string {
	switch {
	case status.Code(err) == codes.Unimplemented:
		return "its release cannot check itself; upgrade it"
	case status.Code(err) == codes.DeadlineExceeded, errors.Is(err, context.DeadlineExceeded):
		return "its check takes too long to wait for; it also checks itself in the background, and `d3ctl status` warns of damage"
	}
	return fault.Text(err)
}

// addComparison adds the result of comparing digests to a member's check. The member stays
// sound only if it has the majority's digest.
func addComparison(check *api.MemberCheck, c comparison) {
	digest, answered := c.digests[check.Id]
	switch majority := c.majority(); {
	case check.State != memberSound, answered && digest == majority:
	case !answered:
		check.State = memberUnchecked
		check.Problem = "its files are whole, but it has not caught up, so it was not compared with the others"
	case majority != 0:
		check.State = memberDamaged
		check.Problem = "its metadata differed from the majority's"
	case c.differs():
		check.State = memberDamaged
		check.Problem = "the members' metadata differs, and no majority agrees"
	default:
		check.State = memberUnchecked
		check.Problem = "its files are whole, but too few members answered to compare it with"
	}
}
