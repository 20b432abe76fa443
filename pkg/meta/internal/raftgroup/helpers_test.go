package raftgroup

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/hashicorp/raft"
	"golang.org/x/sync/errgroup"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/internal/network/transport"
	"github.com/d3store/d3store/internal/testkit/await"
	"github.com/d3store/d3store/pkg/meta/internal/metadir"
	"github.com/d3store/d3store/pkg/meta/internal/state"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// gate holds whoever passes it while it is shut.
type gate struct {
	opened  atomic.Pointer[chan struct{}]
	holding atomic.Int32
}

func (g *gate) shut() { g.opened.Store(new(make(chan struct{}))) }

func (g *gate) open() {
	if opened := g.opened.Swap(nil); opened != nil {
		close(*opened)
	}
}

func (g *gate) pass() {
	if opened := g.opened.Load(); opened != nil {
		g.holding.Add(1)
		<-*opened
		g.holding.Add(-1)
	}
}

func (g *gate) holds() bool { return g.holding.Load() > 0 }

// member is a Group with the little of a metaserver that it needs.
type member struct {
	*Group
	t        *testing.T
	server   *transport.Server
	stop     func()
	stopped  atomic.Bool
	applying gate // after each batch
	stepDown gate // before it gives up leading for want of a majority
	answers  gate // between reading its term for another member and sending it
}

type service struct {
	api.UnimplementedPeersServer
	member *member
}

func (s service) Describe(context.Context, *api.DescribeRequest) (*api.DescribeResponse, error) {
	m := s.member
	if m.stopped.Load() {
		return nil, errors.New("stopped")
	}
	response := &api.DescribeResponse{Self: &api.Member{Id: m.config.ID}, Origin: m.DB.ClusterConfig().Origin, Term: m.Term()}
	m.answers.pass()
	return response, nil
}

// Write takes the member's log. Raft says that it is stepping down just before it
// does, on its main goroutine, which is how a test can freeze it there.
func (m *member) Write(line []byte) (int, error) {
	if strings.Contains(string(line), "failed to contact quorum") {
		m.stepDown.pass()
	}
	return len(line), nil
}

// claim locks a directory, and returns the part of a config that concerns its files.
func claim(t *testing.T, id, path string) Config {
	dir, err := metadir.Claim(path, id)
	must(t, err)
	t.Cleanup(func() { _ = dir.Close() }) // A member that has stopped has closed it.
	return Config{
		ID: id, Path: path, Dir: dir, DB: state.New(filepath.Join(path, DatabaseFile), nil),
		Log: slog.New(slog.DiscardHandler), Changed: func(state.Changes) {}, Fatal: func(err error) { t.Error(err) },
	}
}

// open listens on a new port, which peers is told of. Call start next.
func open(t *testing.T, id, dir string, peers map[string]string) *member {
	listener, err := transport.Listen("127.0.0.1:0", nil, false)
	must(t, err)
	peers[id] = listener.Addr().String()
	m, pool := &member{t: t, server: transport.NewServer(listener, nil, nil)}, transport.NewPool(nil)
	api.RegisterPeersServer(m.server, service{member: m})
	config := claim(t, id, dir)
	config.Address, config.Peers, config.Pool = peers[id], peers, pool
	config.Layer = func() *transport.RaftLayer { return m.server.RaftLayer(config.Address) }
	config.Log = slog.New(slog.NewTextHandler(m, &slog.HandlerOptions{Level: slog.LevelDebug}))
	config.Changed = func(state.Changes) { m.applying.pass() }
	m.Group, err = Open(config)
	must(t, err)
	m.stop = sync.OnceFunc(func() {
		m.applying.open()
		m.stepDown.open()
		m.answers.open()
		m.stopped.Store(true)
		pool.Close()
		if err := errors.Join(m.Close(), config.Dir.Close()); err != nil {
			t.Error(err)
		}
	})
	// A stopped member keeps its port, since the others still dial it.
	t.Cleanup(func() { m.server.Stop(0) })
	t.Cleanup(m.stop)
	return m
}

func (m *member) start(bootstrap bool) {
	must(m.t, m.Start(bootstrap))
	go func() { _ = m.server.Serve() }()
}

// newGroup returns three members, of which the first leads.
func newGroup(t *testing.T) []*member {
	t.Parallel()
	var members []*member
	peers := map[string]string{}
	for i := range 3 {
		members = append(members, open(t, fmt.Sprint("m", i), t.TempDir(), peers))
	}
	for _, m := range members {
		m.start(true)
	}
	elect(members[0], members)
	return members
}

// elect makes a member the leader, and the only one to stand again, so that a slow
// machine cannot hand the group to another.
func elect(chosen *member, members []*member) {
	for _, m := range members {
		config, timeout := m.raft.ReloadableConfig(), time.Hour
		if m == chosen {
			timeout = raft.DefaultConfig().HeartbeatTimeout - 1 // A shorter one is looked at at once.
		}
		config.HeartbeatTimeout, config.ElectionTimeout = timeout, timeout
		must(m.t, m.raft.ReloadConfig(config))
	}
	await.True(chosen.t, "an election", func() bool {
		if i := slices.IndexFunc(members, (*member).Leading); i >= 0 && members[i] != chosen {
			members[i].raft.LeadershipTransferToServer(raft.ServerID(chosen.config.ID), raft.ServerAddress(chosen.config.Address))
		}
		return chosen.Leading()
	})
}

// write returns once a bucket is acknowledged.
func (m *member) write(bucket string) {
	await.True(m.t, "a write", func() bool {
		err := m.Propose(m.t.Context(), createBucket(bucket), nil)
		return err == nil || fault.Reason(err) == api.Reason_REASON_BUCKET_EXISTS
	})
}

// writeMany logs so many entries.
func (m *member) writeMany(count int) {
	var writing errgroup.Group
	for range count {
		writing.Go(func() error { return m.Propose(m.t.Context(), createBucket("a"), nil) })
	}
	if err := writing.Wait(); fault.Reason(err) != api.Reason_REASON_BUCKET_EXISTS {
		m.t.Fatal(err)
	}
}

// read returns how many buckets a read saw, or -1 if it was not answered.
func (m *member) read(ctx context.Context) int {
	buckets := -1
	if m.Read(ctx, func(tx *state.Tx) error {
		buckets = len(tx.Buckets())
		return nil
	}) != nil {
		return -1
	}
	return buckets
}

// readBriefly is for a read that should wait. A slow machine can only make it pass.
func (m *member) readBriefly() int {
	ctx, cancel := context.WithTimeout(m.t.Context(), 100*time.Millisecond)
	defer cancel()
	return m.read(ctx)
}

func (m *member) mustRead(want int) {
	m.t.Helper()
	got := -1
	await.True(m.t, "a read", func() bool {
		got = m.read(m.t.Context())
		return got >= 0
	})
	if got != want {
		m.t.Fatalf("%s read %d buckets, want %d", m.config.ID, got, want)
	}
}

func (m *member) awaitApplied(bucket string) {
	await.True(m.t, "an entry to be applied", func() bool { return m.DB.View(func(tx *state.Tx) error { return tx.CheckBucket(bucket) }) == nil })
}
