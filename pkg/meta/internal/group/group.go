package group

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
	"google.golang.org/protobuf/proto"

	"github.com/d3store/d3store/internal/fault"
	"github.com/d3store/d3store/internal/transport"
	"github.com/d3store/d3store/internal/vfs"
	"github.com/d3store/d3store/pkg/meta/internal/record"
	"github.com/d3store/d3store/pkg/meta/internal/state"
)

const (
	// A snapshot copies the whole database, so it is taken only this often.
	snapshotAfterEntries = 1 << 15
	snapshotCheckEvery   = 5 * time.Second
	keptSnapshots        = 2
	enqueueTimeout       = 10 * time.Second
	transportTimeout     = 5 * time.Second
	drainTimeout         = 2 * time.Second
)

// Config describes this member.
type Config struct {
	ID, Dir, Address string
	// Peers gives addresses that outrank the ones that Raft has stored.
	Peers map[string]string
	Layer *transport.RaftLayer
	Pool  *transport.Pool
	Log   *slog.Logger
	// Changed hears of each batch once it is durable, before its callers do.
	Changed func(state.Changes)
	// Fatal hears that the state can no longer follow the log.
	Fatal func(error)
}

// Group is this member of the Raft group.
type Group struct {
	DB *state.DB

	config    Config
	logs      *raftboltdb.BoltStore
	snapshots *raft.FileSnapshotStore
	network   *raft.NetworkTransport
	raft      *raft.Raft
	heard     sync.Map // member id → the address that it last announced
	admitted  atomic.Bool
	waiters   sync.WaitGroup
	reads     reads
}

// Open opens the member's files. Start then joins the group.
func Open(config Config) (_ *Group, err error) {
	g := &Group{config: config}
	defer func() {
		if err != nil {
			err = errors.Join(err, g.Close())
		}
	}()
	if g.DB, err = state.Open(filepath.Join(config.Dir, "state.db")); err != nil {
		return nil, err
	}
	g.logs, err = raftboltdb.New(raftboltdb.Options{
		Path: filepath.Join(config.Dir, "raft.db"), BoltOptions: state.BoltOptions(), MsgpackUseNewTimeFormat: true,
	})
	if err != nil {
		return nil, fmt.Errorf("open the Raft log: %w", err)
	}
	if g.snapshots, err = raft.NewFileSnapshotStoreWithLogger(config.Dir, keptSnapshots, newLogger(config.Log)); err != nil {
		return nil, err
	}
	// bbolt does not sync the directory of a file that it creates.
	return g, errors.Join(vfs.OS.SyncDir(config.Dir), removeUnfinishedSnapshots(config.Dir), g.catchUp())
}

// removeUnfinishedSnapshots clears what a crash left, which Raft never does.
func removeUnfinishedSnapshots(dir string) (err error) {
	names, _ := fs.Glob(os.DirFS(dir), "snapshots/*.tmp") // The pattern is well formed.
	for _, name := range names {
		err = errors.Join(err, os.RemoveAll(filepath.Join(dir, name)))
	}
	return err
}

// catchUp covers a crash between receiving a snapshot and loading it.
func (g *Group) catchUp() error {
	snapshots, err := g.snapshots.List()
	if err != nil || len(snapshots) == 0 {
		return err
	}
	var applied uint64
	if err := g.DB.View(func(tx *state.Tx) error { applied = tx.Cluster().AppliedIndex; return nil }); err != nil {
		return err
	}
	if applied >= snapshots[0].Index {
		return nil
	}
	_, reader, err := g.snapshots.Open(snapshots[0].ID)
	if err != nil {
		return fmt.Errorf("open snapshot %s: %w", snapshots[0].ID, err)
	}
	defer reader.Close()
	return g.DB.Replace(reader)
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
	config.LocalID, config.Logger = raft.ServerID(g.config.ID), newLogger(g.config.Log)
	config.NoSnapshotRestoreOnStart = true // The database is durable, and Open has checked it.
	config.SnapshotThreshold, config.SnapshotInterval = snapshotAfterEntries, snapshotCheckEvery
	config.BatchApplyCh, config.MaxAppendEntries = true, 256
	// A removed leader still answers calls, so it may be added again and must then vote.
	config.ShutdownOnRemove = false
	// The default half second deposes a leader that is merely busy.
	config.LeaderLeaseTimeout = config.HeartbeatTimeout * 9 / 10
	g.network = raft.NewNetworkTransportWithConfig(&raft.NetworkTransportConfig{
		Stream: g.newLayer(found && !existing && len(g.config.Peers) <= 1), ServerAddressProvider: addresses{g}, Logger: config.Logger,
		MaxPool: 3, Timeout: transportTimeout, MsgpackUseNewTimeFormat: true,
		// Raft's pipeline can deadlock after a failed call, and the follower then
		// gets heartbeats but no entries. Entries are still sent in batches.
		MaxRPCsInFlight: 1,
	})
	if found && !existing {
		if err := raft.BootstrapCluster(config, g.logs, g.logs, g.snapshots, g.network, g.founders()); err != nil {
			return err
		}
	}
	cache, err := raft.NewLogCache(512, g.logs)
	if err != nil {
		return err
	}
	g.raft, err = raft.NewRaft(config, &machine{group: g}, cache, g.logs, g.snapshots, g.network)
	if err != nil {
		return err
	}
	return g.hurryIfAlone()
}

// hurryIfAlone spares a group of one the wait for a leader that cannot exist.
// Shortening the timeout makes a follower look at it at once.
func (g *Group) hurryIfAlone() error {
	if !g.alone() {
		return nil
	}
	config := g.raft.ReloadableConfig()
	config.HeartbeatTimeout--
	return g.raft.ReloadConfig(config)
}

// Close stops Raft and closes the files.
func (g *Group) Close() error {
	var err error
	if g.raft != nil {
		// A future that is open at shutdown may never be answered.
		drained := make(chan struct{})
		go func() { g.waiters.Wait(); close(drained) }()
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
	if g.logs != nil {
		err = errors.Join(err, g.logs.Close())
	}
	if g.DB != nil {
		err = errors.Join(err, g.DB.Close())
	}
	return err
}

// Leadership delivers true when this member begins to lead, and false when it
// stops. Two of either may come in a row.
func (g *Group) Leadership() <-chan bool { return g.raft.LeaderCh() }

// Leading reports whether this member believes that it leads.
func (g *Group) Leading() bool { return g.raft.State() == raft.Leader }

// HasLeader reports whether this member knows of a leader.
func (g *Group) HasLeader() bool {
	_, id := g.raft.LeaderWithID()
	return id != ""
}

// NotLeader returns the error that sends a caller on to the leader.
func (g *Group) NotLeader() error {
	address, id := g.raft.LeaderWithID()
	if id == "" || string(id) == g.config.ID {
		return fault.NotLeader("", "no leader is elected yet")
	}
	return fault.NotLeader(g.addressOf(string(id), string(address)), fmt.Sprintf("%s is the leader", id))
}

// Propose commits a command and decodes its response, which may be nil. After a
// REASON_NOT_LEADER or a context error the command may still commit.
func (g *Group) Propose(ctx context.Context, command *record.Command, response proto.Message) error {
	command.Format, command.UnixNano = state.Format, time.Now().UnixNano()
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

func (g *Group) wait(ctx context.Context, future raft.Future) error {
	done := make(chan error, 1)
	g.waiters.Go(func() { done <- future.Error() })
	select {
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
