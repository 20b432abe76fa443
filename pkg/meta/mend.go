package meta

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"path/filepath"
	"slices"
	"time"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/internal/base/level"
	"github.com/d3store/d3store/internal/base/pause"
	"github.com/d3store/d3store/internal/network/leader"
	"github.com/d3store/d3store/pkg/meta/internal/damage"
	"github.com/d3store/d3store/pkg/meta/internal/metadir"
	"github.com/d3store/d3store/pkg/meta/internal/raftgroup"
)

const (
	mendRetryEvery = 250 * time.Millisecond
	mendWarnEvery  = 30 * time.Second
	// The other member copies and checks its database before it sends a byte.
	fetchCopyTimeout = time.Hour
	// fetchPieceTimeout is how long each later piece may take to arrive.
	fetchPieceTimeout = time.Minute
)

// mendingSources returns the addresses of the other members. At level 1 there are
// none to mend from, since they may be of a release that cannot help.
func (s *Server) mendingSources() []string {
	if s.dir.Level() < level.Checked {
		return nil
	}
	known := s.dir.Group().Addresses
	if len(known) == 0 {
		known = s.config.Peers
	}
	var addresses []string
	for _, id := range slices.Sorted(maps.Keys(known)) {
		if id != s.self.Id {
			addresses = append(addresses, known[id], s.config.Peers[id])
		}
	}
	return slices.DeleteFunc(slices.Compact(addresses), func(address string) bool { return address == "" })
}

// beginMending says what was found. It returns an error that says how to recover if the
// member cannot mend itself.
func (s *Server) beginMending(found *damage.Error) error {
	if len(s.mendingSources()) == 0 {
		// It is not wrapped, or it would be taken for damage that is still to be mended.
		return fmt.Errorf("%s; %s", found.Error(), s.recoveryAdvice(found))
	}
	s.mending.Store(found)
	s.log.Error("this metaserver serves nothing until it has mended itself from the others, which needs no command", "error", found)
	return nil
}

// recoveryAdvice tells the operator what to do about damage when no other member can help.
func (s *Server) recoveryAdvice(found *damage.Error) string {
	var replace string
	if len(s.config.Peers) > 1 {
		replace = fmt.Sprintf("if the other members have a leader, run `d3ctl meta remove %s`, start this one on an empty directory, "+
			"and run `d3ctl meta add`; otherwise ", s.self.Id)
	}
	switch {
	case raftgroup.AffectsRaftState(found):
		return fmt.Sprintf("%sstop this metaserver, run `d3ctl meta backup FILE --from-dir %s`, "+
			"and start the group on empty directories with --restore FILE", replace, s.config.Dir)
	case found.Path == s.db.Path():
		return "stop this metaserver, move that file out of its directory, and start it again, which rebuilds it from the snapshot and the log"
	}
	return replace + "start the group on empty directories, with --restore and the latest backup"
}

// mendAndJoin replaces the damaged files, and starts Raft again. Its error may be further
// damage.
func (s *Server) mendAndJoin(ctx context.Context, found *damage.Error) error {
	mend := s.fetchDatabase
	if raftgroup.AffectsRaftState(found) {
		mend = s.discardLog
	}
	if err := s.retryMending(ctx, found, func() error { return mend(ctx, found) }); err != nil {
		return err
	}
	s.mended.Store(new(s.dir.Mended()))
	if err := s.join(ctx); err != nil {
		return err
	}
	if !s.dir.Group().Rejoining {
		s.joined.Load().MarkSnapshotStale()
		s.finishMending()
	}
	return nil
}

func (s *Server) finishMending() {
	s.mending.Store(nil)
	s.log.Warn("this metaserver has mended itself", "damage", s.dir.Mended())
}

// retryMending repeats a step for as long as the other members are out of reach.
func (s *Server) retryMending(ctx context.Context, found *damage.Error, step func() error) error {
	warnAt := time.Now().Add(admissionWarnEvery)
	for {
		err := step()
		more := damage.Of(err)
		switch {
		case err == nil, more != nil && raftgroup.AffectsRaftState(more):
			return err
		case fault.Reason(err) == api.Reason_REASON_REFUSED:
			return fmt.Errorf("%s, and it cannot be mended: %s", found.Error(), fault.Text(err))
		case time.Now().After(warnAt):
			warnAt = time.Now().Add(mendWarnEvery)
			s.log.Warn("this metaserver cannot mend itself yet; start the other members. If they are lost for good, "+s.recoveryAdvice(found),
				"damage", found, "error", fault.Text(err))
		}
		if !pause.For(ctx, mendRetryEvery) {
			return ctx.Err()
		}
	}
}

// fetchDatabase replaces the member's database with another member's.
func (s *Server) fetchDatabase(ctx context.Context, found *damage.Error) error {
	source, err := s.chooseSource(ctx)
	if err != nil {
		return err
	}
	conn, err := s.pool.Conn(source)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stalled := time.AfterFunc(fetchCopyTimeout, cancel)
	defer stalled.Stop()
	return raftgroup.MendDatabase(s.groupConfig(), found, func(leastIndex uint64) (io.Reader, error) {
		stream, err := api.NewPeersClient(conn).FetchDatabase(ctx, &api.FetchDatabaseRequest{Origin: s.origin(), LeastIndex: leastIndex})
		return &pieceReader{next: func() ([]byte, error) {
			piece, err := stream.Recv()
			stalled.Reset(fetchPieceTimeout)
			return piece.GetData(), err
		}}, err
	})
}

// chooseSource returns the address of a member to copy the database from. It prefers the
// leader, which knows whether the members agree. Any sound member will do, since the group may
// need this one's vote to have a leader at all.
func (s *Server) chooseSource(ctx context.Context) (string, error) {
	addresses := s.mendingSources()
	var source string
	for i, described := range s.describeAll(ctx, addresses) {
		if !described.GetSelf().GetReachable() || described.Damage != "" {
			continue
		}
		if source == "" || described.Self.Leader {
			source = addresses[i]
		}
	}
	if source == "" {
		return "", errors.New("no sound member answers")
	}
	return source, nil
}

// pieceReader reads the messages of a stream.
type pieceReader struct {
	next func() ([]byte, error)
	rest []byte
}

func (r *pieceReader) Read(into []byte) (n int, err error) {
	for len(r.rest) == 0 {
		r.rest, err = r.next()
		if err != nil {
			return 0, err
		}
	}
	n = copy(into, r.rest)
	r.rest = r.rest[n:]
	return n, nil
}

func (s *Server) leaderOfOthers() api.PeersClient {
	return api.NewPeersClient(leader.New(s.mendingSources(), s.pool))
}

// discardLog has the leader take this member out of the group, and then empties its
// directory. It may have forgotten a vote or an entry, so it can only come back as new.
func (s *Server) discardLog(ctx context.Context, found *damage.Error) error {
	if _, err := s.leaderOfOthers().Leave(ctx, &api.LeaveRequest{Member: s.self, Origin: s.origin()}); err != nil {
		return err
	}
	s.dir.ChangeGroup(func(g *metadir.Group) { g.Rejoining = true })
	if err := s.dir.SaveGroup(); err != nil {
		return err
	}
	return s.dir.SetAside(found, s.logPath(), s.db.Path(), filepath.Join(s.config.Dir, raftgroup.SnapshotsFolder))
}

// rejoin has the leader add the emptied member again, and waits until it has caught up.
func (s *Server) rejoin(ctx context.Context, g *raftgroup.Group) error {
	err := s.retryMending(ctx, s.mending.Load(), func() error {
		_, err := s.leaderOfOthers().Rejoin(ctx, &api.RejoinRequest{Member: s.self, Origin: s.origin()})
		return err
	})
	if ctx.Err() != nil {
		return nil
	}
	if err != nil {
		return err
	}
	for !g.CaughtUp() || !isMember(g, s.self.Id) {
		if !pause.For(ctx, admissionEvery) {
			return nil
		}
	}
	s.dir.ChangeGroup(func(g *metadir.Group) { g.Rejoining = false })
	if err := s.dir.SaveGroup(); err != nil {
		return err
	}
	s.finishMending()
	return nil
}
