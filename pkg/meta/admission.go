package meta

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/pause"
	"github.com/d3store/d3store/pkg/meta/internal/raftgroup"
	"github.com/d3store/d3store/pkg/meta/internal/state"
)

const (
	admissionEvery     = 100 * time.Millisecond
	admissionWarnAfter = time.Second
	admissionWarnEvery = 10 * time.Second
)

// awaitAdmission keeps a blank member out of Raft until the others have had the
// chance to refuse it. If it has lost its directory, its vote could elect a member
// that lacks what it once acknowledged.
func (s *Server) awaitAdmission(ctx context.Context, g *raftgroup.Group) error {
	peers := maps.Clone(s.config.Peers)
	delete(peers, s.self.Id)
	others := slices.Collect(maps.Values(peers))
	for warnAt := time.Now().Add(admissionWarnAfter); !g.Admitted(); {
		replies := s.announceTo(ctx, others, 0)
		if replies.refusal != nil {
			return replies.refusal
		}
		// No more can be asked: a majority must be able to found a group.
		if 2*(replies.accepted+1) > len(s.config.Peers) {
			return g.Admit(!replies.formed)
		}
		// The peers may include members that are still to be added.
		if replies.formed && s.leaderAccepts(ctx, others) {
			return g.Admit(false)
		}
		if time.Now().After(warnAt) {
			s.log.Warn("this metaserver's directory is new, so it waits for a majority of --peers; start them",
				"answering", replies.accepted, "error", replies.unreachable)
			warnAt = time.Now().Add(admissionWarnEvery)
		}
		if !pause.For(ctx, admissionEvery) {
			break
		}
	}
	return nil
}

// checkForeignPeer reports whether a metaserver that takes itself and this one for peers
// is in another Raft group. One of the two groups was then founded by mistake. If it
// is this one, it stops, or it would tell clients that their objects do not exist.
func (s *Server) checkForeignPeer(address, origin string) bool {
	own := s.origin()
	if origin == "" || own == "" || origin == own {
		return false
	}
	s.fail(s.db.View(func(tx *state.Tx) error {
		if tx.Blank() {
			return fmt.Errorf("this metaserver has founded an empty cluster, but its peer at %.80q is in another; to join that one, "+
				"empty --dir, run `d3ctl meta remove %s` if it was a member, start it with --peers while the others run, "+
				"and run `d3ctl meta add`", address, s.self.Id)
		}
		if warned := s.foreign.Swap(&origin); warned == nil || *warned != origin {
			s.log.Warn("a peer is in another cluster, and is ignored; check its --dir and --peers", "address", address)
		}
		return nil
	}))
	return true
}

// leaderAccepts reports whether one of the addresses is the leader's, and accepts this member.
func (s *Server) leaderAccepts(ctx context.Context, addresses []string) bool {
	var accepts atomic.Bool
	s.askAll(ctx, addresses, func(ctx context.Context, _ int, peer api.PeersClient) {
		if described, err := peer.Describe(ctx, &api.DescribeRequest{}); err != nil || !described.Self.GetLeader() {
			return
		}
		if _, err := peer.Announce(ctx, &api.AnnounceRequest{Member: s.self}); err == nil {
			accepts.Store(true)
		}
	})
	return accepts.Load()
}
