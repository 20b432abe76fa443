package meta

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/internal/base/level"
	"github.com/d3store/d3store/internal/base/pause"
	"github.com/d3store/d3store/pkg/meta/internal/damage"
)

const (
	// digestTimeout is how long a member may take to apply the entry that it is asked about.
	digestTimeout = 2 * time.Second
	digestPoll    = 2 * time.Millisecond
)

// agreement is what the leader has learnt by comparing the members' digests.
type agreement struct {
	// through is the highest index at which a majority had the leader's state.
	through atomic.Uint64
	// disputed is set while members differ and no majority agrees.
	disputed atomic.Bool
}

// comparison is the members' digests at one index.
type comparison struct {
	index   uint64
	members int
	digests map[string]uint64 // by id, of those that knew theirs
}

// majority returns the digest that more than half of all the members have, or 0.
func (c comparison) majority() uint64 {
	votes := map[uint64]int{}
	for _, digest := range c.digests {
		votes[digest]++
		if 2*votes[digest] > c.members {
			return digest
		}
	}
	return 0
}

// differs reports whether any two members have different digests.
func (c comparison) differs() bool {
	distinct := map[uint64]bool{}
	for _, digest := range c.digests {
		distinct[digest] = true
	}
	return len(distinct) > 1
}

// How long compareDigests waits.
const (
	untilMajority = true
	untilAll      = false
)

// compareDigests asks every member for its digest at the leader's latest entry. Any
// that a majority disagrees with is told to mend itself, and that may be the leader.
func (t *term) compareDigests(ctx context.Context, stopAtMajority bool) comparison {
	members := t.group.Members()
	c := comparison{index: t.db.Applied(), members: len(members), digests: map[string]uint64{}}
	own := t.db.DigestAt(c.index)
	if own == 0 {
		return c // At level 1 there are no digests.
	}
	c.digests[t.self.Id] = own
	if c.majority() == 0 {
		t.collectDigests(ctx, members, c, stopAtMajority)
	}
	majority := c.majority()
	if majority == 0 {
		if c.differs() && !t.agreement.disputed.Swap(true) {
			t.log.Error("the members' metadata differs and no majority agrees, so nothing is deleted", "index", c.index)
		}
		return c
	}
	t.agreement.disputed.Store(false)
	if own == majority && c.index > t.agreement.through.Load() {
		t.agreement.through.Store(c.index)
	}
	t.outvote(ctx, members, c)
	return c
}

// collectDigests adds the members' answers to c.
func (t *term) collectDigests(ctx context.Context, members []*api.Member, c comparison, stopAtMajority bool) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var mu sync.Mutex
	t.askAllWithin(ctx, digestTimeout, addressesOf(members), func(ctx context.Context, i int, peer api.PeersClient) {
		if members[i].Id == t.self.Id {
			return
		}
		answer, err := peer.GetDigest(ctx, &api.GetDigestRequest{Index: c.index})
		if err != nil || answer.Digest == 0 || answer.Member != members[i].Id || answer.Origin != t.origin() {
			return
		}
		mu.Lock()
		defer mu.Unlock()
		c.digests[answer.Member] = answer.Digest
		if stopAtMajority && c.majority() != 0 {
			cancel()
		}
	})
}

// outvote tells each member whose digest is not the majority's to mend itself.
func (t *term) outvote(ctx context.Context, members []*api.Member, c comparison) {
	majority := c.majority()
	var addresses []string
	for _, member := range members {
		digest, answered := c.digests[member.Id]
		switch {
		case !answered || digest == majority:
		case member.Id == t.self.Id:
			t.acceptOutvote(c.index, majority)
		default:
			t.log.Warn("a member's metadata differs from the majority's, so it is told to mend itself", "damaged", member.Id, "index", c.index)
			addresses = append(addresses, member.Address)
		}
	}
	t.askAll(ctx, addresses, func(ctx context.Context, _ int, peer api.PeersClient) {
		// If this fails, the next comparison finds the same.
		_, _ = peer.Outvote(ctx, &api.OutvoteRequest{Origin: t.origin(), Index: c.index, Digest: majority})
	})
}

// isAgreed reports whether a majority had the leader's state at an index or later.
func (t *term) isAgreed(ctx context.Context, index uint64) bool {
	if t.agreement.through.Load() < index {
		t.compareDigests(ctx, untilMajority)
	}
	return t.agreement.through.Load() >= index && !t.agreement.disputed.Load()
}

func (s peersService) GetDigest(ctx context.Context, request *api.GetDigestRequest) (*api.GetDigestResponse, error) {
	ctx, cancel := context.WithTimeout(ctx, digestTimeout)
	defer cancel()
	for {
		// A member that is mending must not vote with the state that it is giving up.
		if _, err := s.currentGroup(); err != nil {
			return nil, err
		}
		if s.db.Applied() >= request.Index {
			return &api.GetDigestResponse{Member: s.self.Id, Origin: s.origin(), Digest: s.db.DigestAt(request.Index)}, nil
		}
		if !pause.For(ctx, digestPoll) {
			return nil, fault.Errorf(api.Reason_REASON_BUSY, "it has not applied entry %d yet", request.Index)
		}
	}
}

func (s peersService) Outvote(_ context.Context, request *api.OutvoteRequest) (*api.OutvoteResponse, error) {
	if request.Origin != s.origin() || request.Digest == 0 || s.db.ClusterConfig().Level < level.Checked {
		return nil, fault.Invalid("the metaserver at %s has no such digest", s.self.Address)
	}
	s.acceptOutvote(request.Index, request.Digest)
	return &api.OutvoteResponse{}, nil
}

// acceptOutvote marks this member's database as damaged if its digest is not the majority's. It
// compares them again, since the member may have mended itself since it was asked.
func (s *Server) acceptOutvote(index, majority uint64) {
	if own := s.db.DigestAt(index); own != 0 && own != majority {
		s.db.MarkDamaged(damage.In(s.db.Path(), "after entry %d it differs from what a majority of the members hold", index))
	}
}
