package raftgroup

import (
	"sync/atomic"

	"github.com/hashicorp/raft"
)

// maxLagEntries is how far a member that has caught up may fall behind, and still count as such.
const maxLagEntries = 4096

// watchedTransport notes how far the leader says that the log is committed. Raft
// itself keeps only how much of that this member has.
type watchedTransport struct {
	*raft.NetworkTransport
	requests chan raft.RPC
	logHung  func() bool
	// first and latest are the commit indexes in the first and the latest request.
	first, latest atomic.Uint64
}

func (t *watchedTransport) Consumer() <-chan raft.RPC { return t.requests }

// forward passes requests on to Raft until closed is.
func (t *watchedTransport) forward(closed <-chan struct{}) {
	for {
		var request raft.RPC
		select {
		case request = <-t.NetworkTransport.Consumer():
		case <-closed:
			return
		}
		if entries, ok := request.Command.(*raft.AppendEntriesRequest); ok && entries.LeaderCommitIndex > 0 {
			t.first.CompareAndSwap(0, entries.LeaderCommitIndex)
			t.latest.Store(entries.LeaderCommitIndex)
		}
		select {
		case t.requests <- request:
		case <-closed:
			return
		}
	}
}

// Committed returns an index up to which this member's log holds every committed entry.
func (g *Group) Committed() uint64 { return g.raft.AppliedIndex() }

// CaughtUp reports whether this member has a leader, has applied all that was committed
// when it first heard from one, and has not fallen far behind since.
func (g *Group) CaughtUp() bool {
	if g.Leading() {
		return g.reads.appliedTerm.Load() == g.Term()
	}
	first, latest := g.network.first.Load(), g.network.latest.Load()
	if !g.HasLeader() || first == 0 || g.Committed() < first {
		return false
	}
	applied := g.appliedThrough()
	return applied+maxLagEntries >= latest && g.firstCommandIn(applied, first) == 0
}

// appliedThrough returns an index up to which the state lacks no command.
func (g *Group) appliedThrough() uint64 { return max(g.DB.Applied(), g.loadedThrough.Load()) }

// firstCommandIn returns the first index past after, and up to last, that is or may be
// a command. It returns 0 if all are Raft's own entries, which the state never sees.
func (g *Group) firstCommandIn(after, last uint64) uint64 {
	for index := after + 1; index <= last; index++ {
		var entry raft.Log
		if g.cache.GetLog(index, &entry) != nil || entry.Type == raft.LogCommand {
			return index
		}
	}
	return 0
}
