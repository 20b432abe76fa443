package meta

import (
	"context"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/pause"
)

const (
	admissionEvery     = 100 * time.Millisecond
	admissionWarnAfter = time.Second
	admissionWarnEvery = 10 * time.Second
)

// awaitAdmission keeps a blank member out of Raft until the others have had the
// chance to refuse it. If it has lost its directory, its vote could elect a member
// that lacks what it once acknowledged.
func (s *Server) awaitAdmission(ctx context.Context) error {
	peers := maps.Clone(s.config.Peers)
	delete(peers, s.self.Id)
	others := slices.Collect(maps.Values(peers))
	for warnAt := time.Now().Add(admissionWarnAfter); !s.group.Admitted(); {
		heard := s.announceTo(ctx, others)
		if heard.refusal != nil {
			return heard.refusal
		}
		// No more can be asked: a majority must be able to found a group.
		if 2*(heard.accepted+1) > len(s.config.Peers) {
			return s.group.Admit(!heard.formed)
		}
		// The peers may include members that are still to be added.
		if heard.formed && s.leaderAccepts(ctx, others) {
			return s.group.Admit(false)
		}
		if time.Now().After(warnAt) {
			s.log.Warn("this metaserver's directory is new, so it waits for a majority of --peers; start them",
				"answering", heard.accepted, "error", heard.silence)
			warnAt = time.Now().Add(admissionWarnEvery)
		}
		if !pause.For(ctx, admissionEvery) {
			break
		}
	}
	return nil
}

func (s *Server) leaderAccepts(ctx context.Context, addresses []string) bool {
	var accepts atomic.Bool
	s.askAll(ctx, addresses, func(ctx context.Context, _ int, peer api.GroupClient) {
		if described, err := peer.Describe(ctx, &api.DescribeRequest{}); err != nil || !described.Self.GetLeader() {
			return
		}
		if _, err := peer.Announce(ctx, &api.AnnounceRequest{Member: s.self}); err == nil {
			accepts.Store(true)
		}
	})
	return accepts.Load()
}
