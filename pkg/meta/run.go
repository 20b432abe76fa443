package meta

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"sync"
	"time"

	"google.golang.org/grpc"

	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/internal/base/pause"
	"github.com/d3store/d3store/internal/network/transport"
	"github.com/d3store/d3store/pkg/meta/internal/damage"
	"github.com/d3store/d3store/pkg/meta/internal/raftgroup"
	"github.com/d3store/d3store/pkg/meta/internal/state"
)

// A disk that damages every new file must not keep the others busy sending copies. So
// mending waits longer each time, unless the member has run soundly in between.
const (
	firstMendPause = 250 * time.Millisecond
	lastMendPause  = 30 * time.Second
	healthyRunTime = time.Minute
)

// run takes part in the group until ctx ends. Each time that it meets damage, it stops Raft,
// mends the member's files, and joins again. It begins with mending if found is set.
func (s *Server) run(ctx context.Context, found *damage.Error) error {
	var rest time.Duration
	for {
		if found == nil {
			began := time.Now()
			found = s.runLoops(ctx, s.joined.Load())
			if found == nil {
				return nil
			}
			if time.Since(began) > healthyRunTime {
				rest = 0
			}
			if err := errors.Join(s.stopRaft(), s.beginMending(found)); err != nil {
				return err
			}
		}
		if !pause.For(ctx, rest) {
			return nil
		}
		rest = min(max(2*rest, firstMendPause), lastMendPause)
		err := s.mendAndJoin(ctx, found)
		if ctx.Err() != nil {
			return nil
		}
		found = damage.Of(err)
		if found != nil {
			err = s.beginMending(found)
		}
		if err != nil {
			return err
		}
	}
}

func (s *Server) groupConfig() raftgroup.Config {
	return raftgroup.Config{
		ID: s.config.ID, Address: s.self.Address, Path: s.config.Dir, Dir: s.dir, DB: s.db, Peers: s.config.Peers,
		Layer: func() *transport.RaftLayer { return s.grpc.RaftLayer(s.self.Address) },
		Pool:  s.pool, Log: s.log, Fatal: s.fail,
		Changed: func(changes state.Changes) {
			if t := s.term.Load(); t != nil {
				t.changed(changes)
			}
		},
	}
}

// joinAtStart joins the group for the first time in this process. If a rejoining was cut short,
// it returns damage so that it begins again, which is always safe.
func (s *Server) joinAtStart(ctx context.Context) error {
	if s.dir.Group().Rejoining {
		return damage.In(s.logPath(), "it was being replaced when the metaserver stopped")
	}
	return s.join(ctx)
}

func (s *Server) logPath() string { return filepath.Join(s.config.Dir, raftgroup.LogFile) }

// join opens and checks the member's files, and starts Raft.
func (s *Server) join(ctx context.Context) error {
	// Whatever is here concerns the files as they were.
	select {
	case <-s.damaged: //nolint:errcheck // The old damage is dropped on purpose.
	default:
	}
	g, err := raftgroup.Open(s.groupConfig())
	if err != nil {
		return err
	}
	if err := s.startRaft(ctx, g); err != nil {
		return errors.Join(err, g.Close())
	}
	s.joined.Store(g)
	return nil
}

func (s *Server) startRaft(ctx context.Context, g *raftgroup.Group) error {
	backup, err := s.findPendingBackup(g)
	if err != nil {
		return err
	}
	s.restoring.Store(backup)
	// Once Raft runs, the member may vote. So the others are asked first whether it has forgotten anything.
	if others := s.mendingSources(); len(others) > 0 {
		if err := s.checkNotBehind(g, s.announceTo(ctx, others, 0)); err != nil {
			return err
		}
	}
	rejoining := s.dir.Group().Rejoining
	if err := g.Start(len(s.config.Peers) <= 1 && !rejoining); err != nil {
		return fmt.Errorf("start Raft: %w", err)
	}
	if rejoining {
		return g.Admit(false) // The group has taken its vote away already.
	}
	return nil
}

// runLoops runs the member's loops. It returns the damage that ended them, or nil once ctx ends.
func (s *Server) runLoops(ctx context.Context, g *raftgroup.Group) *damage.Error {
	ctx, cancel := context.WithCancel(ctx)
	var loops sync.WaitGroup
	defer loops.Wait()
	defer cancel()
	loops.Go(func() { s.lead(ctx, g) })
	loops.Go(func() { s.fail(s.announce(ctx, g)) })
	loops.Go(func() { s.checkFilesSlowly(ctx, g) })
	if backup := s.restoring.Load(); backup != nil {
		loops.Go(func() { s.fail(s.sendBackup(ctx, g, backup.sum)) })
	}
	if s.dir.Group().Rejoining {
		loops.Go(func() { s.fail(s.rejoin(ctx, g)) })
	}
	select {
	case <-ctx.Done():
		return nil
	case found := <-s.damaged:
		return found
	}
}

// stopRaft stops Raft and closes the files, while the server goes on listening.
func (s *Server) stopRaft() error {
	g := s.joined.Swap(nil)
	s.rememberMembers(g)
	g.HandOver()
	return g.Close()
}

// currentGroup returns the running group, or an error that sends the caller to another member.
func (s *Server) currentGroup() (*raftgroup.Group, error) {
	if g := s.joined.Load(); g != nil {
		return g, nil
	}
	return nil, s.notRunning()
}

func (s *Server) notRunning() error {
	if found := s.mending.Load(); found != nil {
		return fault.NotLeader("", found.Error())
	}
	return fault.NotLeader("", "it is starting")
}

// origin tells this member's Raft group from any other, also while its database is damaged.
func (s *Server) origin() string { return cmp.Or(s.db.ClusterConfig().Origin, s.dir.Origin()) }

// redirectOnDamage sends the callers of a member that cannot read its database to
// another, so that damage to one member fails no request.
func redirectOnDamage() []grpc.ServerOption {
	redirect := func(err error) error {
		if damage.Of(err) != nil || errors.Is(err, state.ErrClosed) {
			return fault.NotLeader("", err.Error())
		}
		return err
	}
	return []grpc.ServerOption{
		grpc.ChainUnaryInterceptor(func(ctx context.Context, request any, _ *grpc.UnaryServerInfo, handle grpc.UnaryHandler) (any, error) {
			response, err := handle(ctx, request)
			return response, redirect(err)
		}),
		grpc.ChainStreamInterceptor(func(server any, stream grpc.ServerStream, _ *grpc.StreamServerInfo, handle grpc.StreamHandler) error {
			return redirect(handle(server, stream))
		}),
	}
}
