package meta

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc/metadata"
	"google.golang.org/protobuf/proto"

	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/internal/base/pause"
	"github.com/d3store/d3store/internal/network/leader"
	"github.com/d3store/d3store/pkg/meta/internal/heal"
	"github.com/d3store/d3store/pkg/meta/internal/raftgroup"
	"github.com/d3store/d3store/pkg/meta/internal/record"
	"github.com/d3store/d3store/pkg/meta/internal/state"
)

const requestIDBytes = 16

// term is all that exists only while this member leads.
type term struct {
	*Server
	*liveness
	group     *raftgroup.Group
	healer    *heal.Healer
	leases    leases
	reports   *firstReports
	agreement agreement
	members   atomic.Pointer[memberReport] // nil until they have been asked
	// awaitsBackup is set while the state is blank, and a member has a backup to load.
	awaitsBackup atomic.Bool
	// ended is done once the term is, for waits that only this term can answer.
	ended context.Context

	began   time.Time
	clockAt int64 // the cluster clock when it began
}

// lead runs a term for as long as this member leads, each time it does.
func (s *Server) lead(ctx context.Context, g *raftgroup.Group) {
	var running sync.WaitGroup
	end := func() {}
	for {
		select {
		case <-ctx.Done():
		case <-g.Leadership():
		case <-s.restored:
		}
		end()
		running.Wait()
		if ctx.Err() != nil {
			return
		}
		termCtx, cancel := context.WithCancel(ctx)
		end = cancel
		running.Go(func() { s.fail(s.runTerm(termCtx, g)) })
	}
}

// runTerm does the leader's work until ctx ends.
func (s *Server) runTerm(ctx context.Context, g *raftgroup.Group) error {
	for s.openTerm(ctx, g) != nil {
		if !g.Leading() || !pause.For(ctx, backgroundEvery) {
			return nil
		}
	}
	if err := g.CheckHistory(); err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(ctx)
	var background sync.WaitGroup
	defer background.Wait()
	defer cancel()
	t := &term{Server: s, group: g, liveness: newLiveness(s.db.ClusterConfig), ended: ctx, began: time.Now()}
	t.reports = newFirstReports(ctx, s.db.ClusterConfig(), s.noteLeader())
	// A member whose state is not the group's is outvoted here, before it answers anyone.
	t.compareDigests(ctx, untilMajority)
	if err := s.db.View(func(tx *state.Tx) error {
		t.clockAt = tx.Cluster().Clock
		return nil
	}); err != nil {
		return err
	}
	if len(s.db.ClusterConfig().Nodes) == 0 {
		t.askMembers(ctx) // One of them may be about to restore a backup.
	}
	t.healer = heal.New(t, s.db, s.pool, s.log)
	s.term.Store(t)
	defer s.term.Store(nil)
	s.log.Info("leading", "cluster", s.db.ClusterConfig().ClusterID, "level", s.db.ClusterConfig().Level)

	for _, loop := range []func(context.Context){t.runBackground, t.compact, t.watchMembers, t.migrate} {
		background.Go(func() { loop(ctx) })
	}
	if err := t.healer.Run(ctx); err != nil {
		return fmt.Errorf("survey the stripes: %w", err)
	}
	return nil
}

// openTerm commits the term's first command, which founds the cluster if it is new.
func (s *Server) openTerm(ctx context.Context, g *raftgroup.Group) error {
	// The command is stamped with the level, so all that earlier leaders committed
	// must be applied first. A read sees to that.
	var founded bool
	if err := g.Read(ctx, func(tx *state.Tx) error {
		founded = tx.ClusterID != ""
		return nil
	}); err != nil {
		return err
	}
	id := make([]byte, 16)
	_, _ = rand.Read(id) // It never fails.
	found := &record.Found{Cluster: hex.EncodeToString(id), Incarnation: state.NewIncarnation()}
	command := &record.Command{Change: &record.Command_Found{Found: found}}
	if !founded {
		command.Format = s.foundingLevel(ctx, g)
	}
	return g.Propose(ctx, command, nil)
}

// Clock returns the cluster clock.
func (t *term) Clock() int64 { return t.clockAt + int64(time.Since(t.began)) }

// Propose commits a command that is harmless to repeat. After a cold start it first
// waits for the nodes' reports, since the command may issue an id.
func (t *term) Propose(ctx context.Context, command *record.Command, response proto.Message) error {
	if err := t.reports.wait(ctx); err != nil {
		return err
	}
	return t.proposeAtOnce(ctx, command, response)
}

// proposeAtOnce commits a command without waiting for the nodes' reports. It is for the
// commands by which they report.
func (t *term) proposeAtOnce(ctx context.Context, command *record.Command, response proto.Message) error {
	command.Clock = t.Clock()
	return t.group.Propose(ctx, command, response)
}

// changed passes the changes of a batch to the leader's loops. It runs on Raft's goroutine, and
// must not block.
func (t *term) changed(changes state.Changes) {
	t.queueSuspects(changes)
	t.healer.Changed(changes.Stripes)
}

// leading returns the term, or the error that sends a caller on to the leader.
func (s *Server) leading() (*term, error) {
	// A datanode that met the blank state would take it for another cluster, and stop.
	t, err := s.currentTerm()
	if s.restoring.Load() != nil || err == nil && t.awaitsBackup.Load() {
		return nil, fault.NotLeader("", "a backup is being restored")
	}
	return t, err
}

// currentTerm is leading for the calls that go on during a restore.
func (s *Server) currentTerm() (*term, error) {
	if t := s.term.Load(); t != nil && !t.group.GivingWay() {
		return t, nil
	}
	g, err := s.currentGroup()
	if err != nil {
		return nil, err
	}
	return nil, g.NotLeader()
}

// propose commits a caller's command once, however often it is sent.
func (s *Server) propose(ctx context.Context, command *record.Command, response proto.Message) error {
	t, err := s.leading()
	if err != nil {
		return err
	}
	if ids := metadata.ValueFromIncomingContext(ctx, leader.RequestHeader); len(ids) > 0 {
		command.Request = []byte(ids[0])
		if len(command.Request) != requestIDBytes {
			return fault.Invalid("%s must have %d bytes", leader.RequestHeader, requestIDBytes)
		}
	}
	return t.Propose(ctx, command, response)
}

// read is a linearizable read.
func (s *Server) read(ctx context.Context, read func(*state.Tx) error) error {
	t, err := s.leading()
	if err != nil {
		return err
	}
	return t.group.Read(ctx, read)
}
