package meta

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/d3store/d3store/internal/base/vfs"
	"github.com/d3store/d3store/pkg/meta/internal/raftgroup"
	"github.com/d3store/d3store/pkg/meta/internal/state"
)

// DirBackup describes a backup that BackupDir has made.
type DirBackup struct {
	Objects int64
	// LastWrite is when the member last logged a change, or zero if that is unknown.
	LastWrite time.Time
	// Warnings names the damaged files that were worked around, and what that cost.
	Warnings []string
}

// BackupDir writes a backup of a stopped metaserver's directory, for [Config.Restore],
// and changes nothing there. It needs room for two copies of the database in scratchDir.
//
// The backup lacks any write that the other members acknowledged without this one. It
// also holds no blocks, so an object that was deleted or compacted since may be unreadable.
func BackupDir(ctx context.Context, w io.Writer, dir, scratchDir string) (DirBackup, error) {
	lock, err := lockStopped(dir)
	if err != nil {
		return DirBackup{}, err
	}
	defer lock.Close()
	scratch, err := os.MkdirTemp(scratchDir, "backup-*.d3part")
	if err != nil {
		return DirBackup{}, err
	}
	defer func() { _ = os.RemoveAll(scratch) }() // The backup is whole either way.
	db, err := state.Open(filepath.Join(scratch, raftgroup.DatabaseFile))
	if err != nil {
		return DirBackup{}, err
	}
	defer db.Close()
	salvaged, err := raftgroup.Salvage(ctx, dir, db)
	if err != nil {
		return DirBackup{}, err
	}
	backup := DirBackup{LastWrite: salvaged.LastEntry, Warnings: salvaged.Warnings}
	err = db.View(func(tx *state.Tx) error {
		if tx.ClusterID == "" {
			return fmt.Errorf("no cluster can be read from %s; use another metaserver's directory, or an earlier backup%s",
				dir, strings.Join(append([]string{""}, backup.Warnings...), "\n"))
		}
		backup.Objects = tx.Cluster().Objects
		return writeBackup(w, tx.Level, tx)
	})
	return backup, err
}

// lockStopped locks a metaserver's directory, without making one where there is none.
func lockStopped(dir string) (io.Closer, error) {
	_, databaseErr := os.Stat(filepath.Join(dir, raftgroup.DatabaseFile))
	_, logErr := os.Stat(filepath.Join(dir, raftgroup.LogFile))
	if databaseErr != nil && logErr != nil {
		return nil, fmt.Errorf("%s is not a metaserver's directory (%w); name the one that was its --dir", dir, databaseErr)
	}
	lock, err := vfs.LockDir(vfs.OS, dir)
	if errors.Is(err, vfs.ErrLocked) {
		return nil, fmt.Errorf("a metaserver is running on %s; stop it first, or leave out --from-dir to ask the cluster for a backup", dir)
	}
	return lock, err
}
