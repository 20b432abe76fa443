package raftgroup

import (
	"context"
	"time"

	"github.com/d3store/d3store/pkg/meta/internal/damage"
)

// Check reads all the member's files while it runs, with a rest after each step through
// the database, and returns how many records that has. Damage also goes to Config.Fatal,
// unless it is in a snapshot, which RenewSnapshot replaces.
func (g *Group) Check(ctx context.Context, rest time.Duration) (records int64, err error) {
	records, err = g.DB.Walk(ctx, rest)
	if err != nil {
		return records, err
	}
	if err := g.logs.Check(g.snapshots.latestIndex); err != nil {
		return records, err
	}
	if found := g.snapshots.checkLatest(); found != nil {
		return records, found
	}
	return records, nil
}

// CheckPages checks the trees of both bbolt files. It cannot be paced, so only an
// operator asks for it.
func (g *Group) CheckPages() error {
	if err := g.DB.CheckPages(); err != nil {
		return err
	}
	return g.logs.CheckPages()
}

// MarkSnapshotStale has RenewSnapshot replace the latest one, as when it was taken
// from a database that has since been mended.
func (g *Group) MarkSnapshotStale() { g.snapshotStale.Store(true) }

// snapshotUnreadable notes damage in the latest snapshot, so that RenewSnapshot replaces it.
func (g *Group) snapshotUnreadable(found *damage.Error) {
	if !g.snapshotStale.Swap(true) {
		g.config.Log.Error("a new snapshot will replace a damaged one; nothing is lost, but check the disk", "error", found)
		_ = g.config.Dir.SetAside(found) // The note only serves `d3ctl status`.
	}
}

// RenewSnapshot takes a snapshot if the latest cannot be trusted. If that fails, as it
// does before an entry has been applied, the next call tries again.
func (g *Group) RenewSnapshot(ctx context.Context) {
	if !g.snapshotStale.Load() {
		return
	}
	if latest, err := g.snapshots.latest(); err == nil && latest == nil && g.snapshots.checkLatest() == nil {
		g.snapshotStale.Store(false)
		return
	}
	if g.wait(ctx, g.raft.Snapshot()) == nil {
		g.snapshotStale.Store(false)
	}
}
