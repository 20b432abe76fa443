package raftgroup

import (
	"errors"
	"io"

	"github.com/hashicorp/raft"

	"github.com/d3store/d3store/pkg/meta/internal/state"
)

var errDiverged = errors.New("this metaserver loaded a backup, but stopped before the others had it; " +
	"start it again with --restore while they run")

// Restore replaces the state on this member, which leads, and then on the rest.
//
// Raft gives the new state the next index, and leaves that index out of the log.
// If this member stops before the others have the state, they put an entry there
// instead. It then follows their log from a state that is not theirs: it has diverged.
func (g *Group) Restore(database io.Reader, bytes int64) error {
	return g.raft.Restore(&raft.SnapshotMeta{Version: raft.SnapshotVersionMax, Size: bytes}, database, enqueueTimeout)
}

// CheckHistory returns an error if this member has diverged.
func (g *Group) CheckHistory() error {
	return g.DB.View(func(tx *state.Tx) error {
		diverged, err := g.diverged(tx)
		if diverged {
			return errDiverged
		}
		return err
	})
}

// RestoreCommitted reports whether a restored state is the whole group's. An entry
// that was committed on top of it proves that.
func (g *Group) RestoreCommitted(tx *state.Tx) (bool, error) {
	diverged, err := g.diverged(tx)
	return err == nil && !diverged && tx.Cluster().AppliedIndex > 0, err
}

// diverged reports whether a restored state is not the one that the log leads to. It looks for
// a later leader's entry in the place of the snapshot that the state grew from.
func (g *Group) diverged(tx *state.Tx) (bool, error) {
	if len(tx.Cluster().RestoredSha256) == 0 {
		return false, nil
	}
	snapshots, err := g.snapshots.List()
	if err != nil {
		return false, err
	}
	for _, snapshot := range snapshots {
		if snapshot.Index > tx.Cluster().AppliedIndex {
			continue
		}
		var entry raft.Log
		if err := g.logs.GetLog(snapshot.Index, &entry); err != nil && !errors.Is(err, raft.ErrLogNotFound) {
			return false, err
		}
		return entry.Term > snapshot.Term, nil
	}
	return false, nil
}
