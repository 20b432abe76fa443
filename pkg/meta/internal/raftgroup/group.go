package raftgroup

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"
	"google.golang.org/protobuf/proto"

	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/internal/base/level"
	"github.com/d3store/d3store/internal/network/transport"
	"github.com/d3store/d3store/pkg/meta/internal/metadir"
	"github.com/d3store/d3store/pkg/meta/internal/raftlog"
	"github.com/d3store/d3store/pkg/meta/internal/record"
	"github.com/d3store/d3store/pkg/meta/internal/state"
)

const (
	// A snapshot copies the whole database, so it is taken only this often.
	snapshotAfterEntries = 1 << 15
	snapshotCheckEvery   = 5 * time.Second
	enqueueTimeout       = 10 * time.Second
	transportTimeout     = 5 * time.Second
	drainTimeout         = 2 * time.Second
)

// Config describes this member.
type Config struct {
	ID, Address string
	// Path names the directory, and Dir has it locked.
	Path string
	Dir  *metadir.Dir
	// DB is the DatabaseFile in it. The group opens and closes it.
	DB *state.DB
	// Peers gives addresses that outrank the ones that Raft has stored.
	Peers map[string]string
	// Layer returns a new layer at each call. The group closes it.
	Layer func() *transport.RaftLayer
	Pool  *transport.Pool
	Log   *slog.Logger
	// Changed is told of each batch once it is durable, before its callers do.
	Changed func(state.Changes)
	// Fatal is told that the state can no longer follow the log, or that the log is damaged.
	Fatal func(error)
}

// Group is this member of the Raft group.
type Group struct {
	DB *state.DB

	config    Config
	logs      *raftlog.Store
	cache     *raft.LogCache
	snapshots *snapshotStore
	network   *watchedTransport
	raft      *raft.Raft
	announced sync.Map // member id → the address that it last announced
	admitted  atomic.Bool
	reads     reads

	// filesLevel is the level that the log and the directory are known to have. Open owns
	// it, and then the state machine.
	filesLevel uint32
	// loadedThrough is the index of the last snapshot that was loaded.
	loadedThrough atomic.Uint64
	snapshotStale atomic.Bool

	// closing keeps a waiter from starting once Close has begun to wait for them.
	closing    sync.RWMutex
	isClosing  bool
	waiters    sync.WaitGroup
	closed     chan struct{}
	forwarding sync.WaitGroup
}

// Start runs Raft. A member that has never been in a group founds one of the peers
// if found is set, and otherwise takes no part until Admit.
func (g *Group) Start(found bool) error {
	existing, err := raft.HasExistingState(g.logs, g.logs, g.snapshots)
	if err != nil {
		return err
	}
	g.admitted.Store(existing || found)
	config := raft.DefaultConfig()
	config.LocalID = raft.ServerID(g.config.ID)
	config.Logger = newLogger(g.config.Log)
	config.NoSnapshotRestoreOnStart = true // The database is durable, and Open has checked it.
	config.SnapshotThreshold = snapshotAfterEntries
	config.SnapshotInterval = snapshotCheckEvery
	config.BatchApplyCh = true
	config.MaxAppendEntries = 256
	// A removed leader still answers calls, so it may be added again and must then vote.
	config.ShutdownOnRemove = false
	// The default half second deposes a leader that is merely busy.
	config.LeaderLeaseTimeout = config.HeartbeatTimeout * 9 / 10
	network := raft.NewNetworkTransportWithConfig(&raft.NetworkTransportConfig{
		Stream: g.newLayer(found && !existing && len(g.config.Peers) <= 1), ServerAddressProvider: addresses{g}, Logger: config.Logger,
		MaxPool: 3, Timeout: transportTimeout, MsgpackUseNewTimeFormat: true,
		// Raft's pipeline can deadlock after a failed call, and the follower then
		// gets heartbeats but no entries. Entries are still sent in batches.
		MaxRPCsInFlight: 1,
	})
	g.network = &watchedTransport{NetworkTransport: network, requests: make(chan raft.RPC), logHung: g.logs.Watcher().Hung}
	g.forwarding.Go(func() { g.network.forward(g.closed) })
	g.snapshots.unreadable = g.snapshotUnreadable
	if found && !existing {
		if err := raft.BootstrapCluster(config, g.logs, g.logs, g.snapshots, g.network, g.founders()); err != nil {
			return err
		}
	}
	g.cache, err = raft.NewLogCache(512, g.logs)
	if err != nil {
		return err
	}
	g.raft, err = raft.NewRaft(config, &machine{group: g}, g.cache, g.logs, g.snapshots, g.network)
	if err != nil {
		return err
	}
	return g.electAtOnceIfAlone()
}

// electAtOnceIfAlone spares a group of one the wait for a leader that cannot exist.
// Shortening the timeout makes a follower look at it at once.
func (g *Group) electAtOnceIfAlone() error {
	if !g.alone() {
		return nil
	}
	config := g.raft.ReloadableConfig()
	config.HeartbeatTimeout--
	return g.raft.ReloadConfig(config)
}

// Close stops Raft and closes the files. Calls that come later send their callers elsewhere.
func (g *Group) Close() error {
	g.closing.Lock()
	g.isClosing = true
	g.closing.Unlock()
	var err error
	if g.raft != nil {
		// A future that is open at shutdown may never be answered.
		drained := make(chan struct{})
		go func() {
			g.waiters.Wait()
			close(drained)
		}()
		select {
		case <-drained:
		case <-time.After(drainTimeout):
		}
		// Raft waits for its transfers, which only closing the network cuts short.
		stopped := g.raft.Shutdown()
		err = errors.Join(g.network.Close(), stopped.Error())
	}
	if g.network != nil {
		g.network.CloseStreams()
		err = errors.Join(err, g.network.Close())
	}
	close(g.closed)
	g.forwarding.Wait()
	if g.logs != nil {
		err = errors.Join(err, g.logs.Close())
	}
	return errors.Join(err, g.DB.Close())
}

// startWaiter runs wait on a goroutine that Close gives time to end. It reports false,
// and does nothing, once Close has begun.
func (g *Group) startWaiter(wait func()) bool {
	g.closing.RLock()
	defer g.closing.RUnlock()
	if !g.isClosing {
		g.waiters.Go(wait)
	}
	return !g.isClosing
}

var errClosing = fault.NotLeader("", "this member is stopping")

// Leadership delivers true when this member begins to lead, and false when it
// stops. Two of either may come in a row.
func (g *Group) Leadership() <-chan bool { return g.raft.LeaderCh() }

// Leading reports whether this member believes that it leads.
func (g *Group) Leading() bool { return g.raft.State() == raft.Leader && !g.GivingWay() }

// HasLeader reports whether this member knows of a leader.
func (g *Group) HasLeader() bool {
	_, id := g.raft.LeaderWithID()
	return id != ""
}

// NotLeader returns the error that sends a caller on to the leader.
func (g *Group) NotLeader() error {
	if g.GivingWay() {
		return fault.NotLeader("", errLogHung.Error())
	}
	address, id := g.raft.LeaderWithID()
	if id == "" || string(id) == g.config.ID {
		return fault.NotLeader("", "no leader is elected yet")
	}
	return fault.NotLeader(g.addressOf(string(id), string(address)), fmt.Sprintf("%s is the leader", id))
}

// Propose commits a command and decodes its response, which may be nil. After a
// REASON_NOT_LEADER or a context error the command may still commit.
//
// A command that has no format is stamped with the cluster's level, and is refused if
// it uses anything of a higher one, which some members might not know.
func (g *Group) Propose(ctx context.Context, command *record.Command, response proto.Message) error {
	command.Format = cmp.Or(command.Format, g.DB.ClusterConfig().Level)
	command.UnixNano = time.Now().UnixNano()
	if command.Format < level.Newest {
		needed, field := level.Needed(command)
		if err := level.Require(fmt.Sprintf("a request with %s", field), needed, command.Format); err != nil {
			return err
		}
	}
	data, err := proto.Marshal(command)
	if err != nil {
		return err
	}
	future := g.raft.Apply(data, enqueueTimeout)
	if err := g.wait(ctx, future); err != nil {
		return err
	}
	result, _ := future.Response().(*record.Result)
	if result == nil {
		return fault.NotLeader("", "this member has failed")
	}
	return state.Decode(result, response)
}

// HandOver passes leadership on, so that a planned stop costs no election.
func (g *Group) HandOver() {
	if g.raft != nil && g.Leading() && len(g.Members()) > 1 {
		ctx, cancel := context.WithTimeout(context.Background(), drainTimeout)
		defer cancel()
		_ = g.wait(ctx, g.raft.LeadershipTransfer()) // The others hold an election instead.
	}
}

// wait waits for one of Raft's futures, until ctx ends or the group closes.
func (g *Group) wait(ctx context.Context, future raft.Future) error {
	done := make(chan error, 1)
	if !g.startWaiter(func() { done <- future.Error() }) {
		return errClosing
	}
	select {
	case <-g.closed:
		return errClosing
	case <-ctx.Done():
		return ctx.Err()
	case err := <-done:
		return g.redirect(err)
	}
}

// redirect has the caller try again, under the same request id, after any error
// from Raft: each means either "not here" or "outcome unknown".
func (g *Group) redirect(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, raft.ErrNotLeader), errors.Is(err, raft.ErrLeadershipLost):
		return g.NotLeader()
	}
	return fault.NotLeader("", err.Error())
}
