package raftgroup

import (
	"cmp"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/hashicorp/raft"

	"github.com/d3store/d3store/internal/base/level"
	"github.com/d3store/d3store/internal/base/vfs"
	"github.com/d3store/d3store/pkg/meta/internal/damage"
	"github.com/d3store/d3store/pkg/meta/internal/raftlog"
	"github.com/d3store/d3store/pkg/meta/internal/state"
)

// The files of a member that Raft and the state keep.
const (
	DatabaseFile    = "state.db"
	LogFile         = "raft.db"
	SnapshotsFolder = "snapshots"
)

// AffectsRaftState reports whether damage may have cost the member a vote, an entry that
// it acknowledged, or the list of members. It must then not vote again. Any other
// damage is only to the state, which can be copied from another member.
func AffectsRaftState(found *damage.Error) bool {
	name := filepath.Base(found.Path)
	return name == LogFile || name == snapshotMetaFile
}

// Open opens and checks the member's files, and its database. Start then joins the
// group. Damage is a *damage.Error.
func Open(config Config) (*Group, error) {
	g := &Group{DB: config.DB, config: config, closed: make(chan struct{})}
	if err := g.open(); err != nil {
		return nil, errors.Join(err, g.Close())
	}
	return g, nil
}

func (g *Group) open() error {
	if err := g.openLog(); err != nil {
		return err
	}
	if err := g.DB.Open(); err != nil {
		return err
	}
	// bbolt does not sync the directory of a file that it creates.
	if err := vfs.OS.SyncDir(g.config.Path); err != nil {
		return err
	}
	if err := g.checkOrigin(g.DB.ClusterConfig().Origin); err != nil {
		return err
	}
	if err := g.checkLogReachesState(); err != nil {
		return err
	}
	if err := g.catchUp(); err != nil {
		return err
	}
	return g.raiseFilesToLevel(g.DB.ClusterConfig().Level, g.DB.ClusterConfig().Origin)
}

// openLog opens and checks the snapshots and the log. A member that is rejoining starts a new
// log.
func (g *Group) openLog() (err error) {
	path := filepath.Join(g.config.Path, LogFile)
	_, err = os.Stat(path)
	rejoining := errors.Is(err, fs.ErrNotExist) && g.config.Dir.Group().Rejoining
	g.snapshots, err = openSnapshots(g.config)
	if err != nil {
		return err
	}
	g.logs, err = raftlog.Open(path, false, func(found *damage.Error) { g.config.Fatal(found) })
	if err != nil {
		return err
	}
	if rejoining {
		return g.logs.AddChecksums()
	}
	if g.config.Dir.Level() >= level.Checked && !g.logs.HasChecksums() {
		return damage.In(path, "its vote is missing")
	}
	return g.logs.Check(g.snapshots.latestIndex)
}

// Origin tells this Raft group from any other. It is empty until the group has had a leader.
func (g *Group) Origin() string { return cmp.Or(g.DB.ClusterConfig().Origin, g.config.Dir.Origin()) }

func (g *Group) checkOrigin(origin string) error {
	if own := g.config.Dir.Origin(); own != "" && origin != "" && origin != own {
		return damage.In(g.DB.Path(), "it belongs to another group of metaservers")
	}
	return nil
}

// LastIndex returns the last entry that the log or a snapshot holds.
func (g *Group) LastIndex() (uint64, error) {
	// A snapshot is stored before the entries that it covers are deleted.
	last, logErr := g.logs.LastIndex()
	snapshot, snapshotErr := g.snapshots.latestIndex()
	return max(last, snapshot), errors.Join(logErr, snapshotErr)
}

// checkLogReachesState finds a log that is older than the database beside it. Level 1
// does not note when a database rightly runs ahead, so there it finds only an empty log.
func (g *Group) checkLogReachesState() error {
	last, err := g.LastIndex()
	if err != nil {
		return err
	}
	term, _ := g.logs.GetUint64([]byte(raftlog.TermKey)) // One that is absent is 0.
	applied := g.DB.Applied()
	behind := applied > max(last, g.logs.LoadedIndex()) && g.DB.ClusterConfig().Level >= level.Checked
	if behind || applied > 0 && term == 0 {
		return damage.In(g.logs.Path(), "it is older than the database, which has applied entry %d", applied)
	}
	return nil
}

// catchUp loads the latest snapshot if the database is behind it, as after a crash
// between receiving a snapshot and loading it.
func (g *Group) catchUp() error {
	latest, err := g.snapshots.latest()
	if err != nil || latest == nil || g.DB.Applied() >= latest.Index {
		return err
	}
	_, reader, err := g.snapshots.Open(latest.ID)
	if err != nil {
		return err
	}
	defer reader.Close()
	return g.loadSnapshot(latest, reader)
}

// loadSnapshot replaces the database with a snapshot's.
func (g *Group) loadSnapshot(snapshot *raft.SnapshotMeta, database io.Reader) error {
	err := g.DB.Replace(database, g.acceptDatabase)
	if found := damage.Of(err); found != nil && !AffectsRaftState(found) {
		return damage.In(g.snapshots.statePath(snapshot.ID), "%s", found.Problem)
	}
	g.loadedThrough.Store(snapshot.Index)
	return err
}

// acceptDatabase prepares the log for a database that is about to replace this member's.
func (g *Group) acceptDatabase(database state.Summary) error {
	if err := g.checkOrigin(database.Origin); err != nil {
		return err
	}
	if err := g.raiseFilesToLevel(database.Level, database.Origin); err != nil {
		return err
	}
	return g.logs.SetLoadedIndex(database.Applied)
}

// raiseFilesToLevel takes the log and the directory to the level of the state.
func (g *Group) raiseFilesToLevel(stateLevel uint32, origin string) error {
	if stateLevel < level.Checked || stateLevel <= g.filesLevel {
		return nil
	}
	if err := g.logs.AddChecksums(); err != nil {
		return err
	}
	if err := g.config.Dir.RaiseLevel(stateLevel, origin); err != nil {
		return err
	}
	g.filesLevel = stateLevel
	return nil
}

// MendDatabase replaces the damaged database of a member that is not running, and sets
// the old file aside. fetch returns another member's that has applied at least an index.
// Raft itself would send none, since this member's log is whole.
func MendDatabase(config Config, found *damage.Error, fetch func(leastIndex uint64) (io.Reader, error)) (err error) {
	g := &Group{DB: config.DB, config: config, closed: make(chan struct{})}
	defer func() { err = errors.Join(err, g.Close()) }()
	if err := g.openLog(); err != nil {
		return err
	}
	// The log may begin only after the snapshot.
	leastIndex, err := g.snapshots.latestIndex()
	if err != nil {
		return err
	}
	database, err := fetch(leastIndex)
	if err != nil {
		return err
	}
	return g.DB.Replace(database, func(fetched state.Summary) error {
		if fetched.Applied < leastIndex {
			return errors.New("the other member's database is behind this member's snapshot")
		}
		if err := g.acceptDatabase(fetched); err != nil {
			return err
		}
		return config.Dir.SetAside(found, g.DB.Path())
	})
}
