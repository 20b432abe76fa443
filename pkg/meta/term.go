package meta

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"fmt"
	"sync"
	"time"

	"google.golang.org/grpc/metadata"
	"google.golang.org/protobuf/proto"

	"github.com/d3store/d3store/internal/fault"
	"github.com/d3store/d3store/internal/leader"
	"github.com/d3store/d3store/internal/pause"
	"github.com/d3store/d3store/pkg/meta/internal/heal"
	"github.com/d3store/d3store/pkg/meta/internal/record"
	"github.com/d3store/d3store/pkg/meta/internal/state"
)

const requestIDBytes = 16

// term is all that exists only while this member leads.
type term struct {
	*Server
	*roster
	healer *heal.Healer
	leases leases
	// ended is done once the term is, for waits that only this term can answer.
	ended context.Context

	began   time.Time
	clockAt int64 // the cluster clock when it began
}

// lead runs a term for as long as this member leads, each time it does.
func (s *Server) lead(ctx context.Context) {
	var running sync.WaitGroup
	end := func() {}
	for {
		select {
		case <-ctx.Done():
		case <-s.group.Leadership():
		case <-s.restored:
		}
		end()
		running.Wait()
		if ctx.Err() != nil {
			return
		}
		termCtx, cancel := context.WithCancel(ctx)
		end = cancel
		running.Go(func() { s.fail(s.runTerm(termCtx)) })
	}
}

func (s *Server) runTerm(ctx context.Context) error {
	// Once this entry is applied, so is everything that earlier leaders committed.
	id := make([]byte, 16)
	_, _ = rand.Read(id) // It never fails.
	found := &record.Found{Cluster: hex.EncodeToString(id), Incarnation: state.NewIncarnation()}
	for s.group.Propose(ctx, &record.Command{Change: &record.Command_Found{Found: found}}, nil) != nil {
		if !s.group.Leading() || !pause.For(ctx, choresEvery) {
			return nil
		}
	}
	if err := s.group.CheckHistory(); err != nil {
		return err
	}
	t := &term{Server: s, roster: newRoster(s.group.DB.Shape), ended: ctx, began: time.Now()}
	if err := s.group.DB.View(func(tx *state.Tx) error { t.clockAt = tx.Cluster().Clock; return nil }); err != nil {
		return err
	}
	t.healer = heal.New(t, s.group.DB, s.pool, s.log)
	s.term.Store(t)
	defer s.term.Store(nil)
	s.log.Info("leading", "cluster", s.group.DB.Shape().ClusterID)

	ctx, cancel := context.WithCancel(ctx)
	var chores sync.WaitGroup
	defer chores.Wait()
	defer cancel()
	chores.Go(func() { t.runChores(ctx) })
	chores.Go(func() { t.compact(ctx) })
	if err := t.healer.Run(ctx); err != nil {
		return fmt.Errorf("survey the stripes: %w", err)
	}
	return nil
}

// Clock returns the cluster clock.
func (t *term) Clock() int64 { return t.clockAt + int64(time.Since(t.began)) }

// Propose commits a command that is harmless to repeat.
func (t *term) Propose(ctx context.Context, command *record.Command, response proto.Message) error {
	command.Clock = t.Clock()
	return t.group.Propose(ctx, command, response)
}

// changed runs on Raft's goroutine, and must not block.
func (t *term) changed(changes state.Changes) {
	t.suspect(changes)
	t.healer.Changed(changes.Stripes)
}

func (s *Server) leading() (*term, error) {
	if s.restoring.Load() {
		return nil, fault.NotLeader("", "a backup is being restored")
	}
	if t := s.term.Load(); t != nil {
		return t, nil
	}
	return nil, s.group.NotLeader()
}

// propose commits a caller's command once, however often it is sent.
func (s *Server) propose(ctx context.Context, command *record.Command, response proto.Message) error {
	t, err := s.leading()
	if err != nil {
		return err
	}
	if ids := metadata.ValueFromIncomingContext(ctx, leader.RequestHeader); len(ids) > 0 {
		if command.Request = []byte(ids[0]); len(command.Request) != requestIDBytes {
			return fault.Invalid("%s must have %d bytes", leader.RequestHeader, requestIDBytes)
		}
	}
	return t.Propose(ctx, command, response)
}

// read is a linearizable read.
func (s *Server) read(ctx context.Context, read func(*state.Tx) error) error {
	if _, err := s.leading(); err != nil {
		return err
	}
	return s.group.Read(ctx, read)
}
