package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/d3store/d3store/internal/app/cli"
	"github.com/d3store/d3store/internal/app/transfer"
	"github.com/d3store/d3store/internal/base/units"
	"github.com/d3store/d3store/pkg/meta"
)

const whatADirBackupLacks = `It lacks any write that the other metaservers acknowledged without this one. If
several survive, use the backup whose last write is the latest.
It holds no blocks, so objects that were deleted, overwritten or compacted since
that write may be unreadable. After the restore, ` + "`d3ctl fsck`" + ` lists them.`

type dirBackupJSON struct {
	backupJSON
	Objects   int64     `json:"objects"`
	LastWrite time.Time `json:"last_write,omitzero"`
	Warnings  []string  `json:"warnings"`
}

// runBackupFromDir makes a backup from the directory of a stopped metaserver.
func (a *app) runBackupFromDir(ctx context.Context, path, dir string) error {
	scratchDir := os.TempDir()
	if folder, isFile := transfer.FolderOf(path); isFile && !a.isStdout(path) {
		// The file could replace the only database, or go when the directory is emptied for the restore.
		if transfer.IsWithin(folder, dir) {
			return cli.Usagef("%s is inside the metaserver's directory; write the backup somewhere else", path)
		}
		scratchDir = folder
	}
	var backup meta.DirBackup
	size, err := a.saveBackup(ctx, path, func(w io.Writer) (err error) {
		backup, err = meta.BackupDir(ctx, w, dir, scratchDir)
		return err
	})
	if err != nil {
		return err
	}
	for _, warning := range backup.Warnings {
		a.warn("%s", warning)
	}
	lastWrite := "The time of its last write is unknown."
	if !backup.LastWrite.IsZero() {
		lastWrite = fmt.Sprintf("Its last write was at %s.", localTime(backup.LastWrite))
	}
	// The operator must see this even when standard output carries the backup, or JSON.
	report := a.stdout
	if a.json || a.isStdout(path) {
		report = a.stderr
	}
	fmt.Fprintf(report, "Wrote %s (%s), with %s. %s\n%s\n",
		cli.Printable(path), units.FormatSize(size), units.FormatCount(backup.Objects, "object"), lastWrite, whatADirBackupLacks)
	return a.printJSON(dirBackupJSON{
		backupJSON: backupJSON{File: path, Bytes: size},
		Objects:    backup.Objects,
		LastWrite:  backup.LastWrite.UTC(),
		Warnings:   nonNil(backup.Warnings),
	})
}
