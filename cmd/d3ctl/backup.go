package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/app/cli"
	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/internal/base/units"
)

const (
	// The leader copies its database before it sends a byte, and allows itself this long.
	backupCopyPatience = time.Hour
	// backupPatience is how long each later piece may take to arrive.
	backupPatience = 2 * time.Minute
)

func backupCommand(a *app) *cobra.Command {
	var hold time.Duration
	var fromDir string
	var holdTyped bool
	fromCluster := a.online(func(ctx context.Context, args []string) error { return a.runBackup(ctx, args[0], hold) })
	cmd := &cobra.Command{
		Use:   "backup FILE",
		Short: "Save the metadata, for `metaserver --restore`",
		Long: `Save the metadata, for ` + "`metaserver --restore`" + `.
When a majority of the metaservers is lost for good, there is no leader to ask. Then
stop a surviving one, and name its directory with --from-dir.`,
		// This runs before the variables are read, so it sees only the flags that were
		// typed. A D3_HOLD that is set for daily backups must not stop a recovery.
		Args: func(cmd *cobra.Command, args []string) error {
			holdTyped = cmd.Flags().Changed("hold")
			if cmd.Flags().Changed("from-dir") && fromDir == "" {
				return cli.Usagef("--from-dir is empty; name the --dir of a stopped metaserver")
			}
			return takes(1, 1)(cmd, args)
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			switch {
			case fromDir == "":
				return fromCluster(cmd, args)
			case holdTyped:
				return cli.Usagef("only a running cluster can hold blocks; leave out --hold, or else --from-dir and D3_FROM_DIR")
			}
			return a.runBackupFromDir(cmd.Context(), args[0], fromDir)
		},
	}
	cmd.Flags().Var(cli.Duration(&hold, "1d"), "hold", "how long the cluster keeps the blocks that the backup needs")
	cmd.Flags().StringVar(&fromDir, "from-dir", "", "read the `DIR` of a stopped metaserver, with no cluster and no secret")
	return cmd
}

type backupJSON struct {
	File        string  `json:"file"`
	Bytes       int64   `json:"bytes"`
	HoldSeconds float64 `json:"hold_seconds"`
}

func (a *app) runBackup(ctx context.Context, path string, hold time.Duration) error {
	size, err := a.saveBackup(ctx, path, func(w io.Writer) error { return a.downloadBackup(ctx, w, hold) })
	if err != nil || a.isStdout(path) {
		return err
	}
	a.say("Wrote %s (%s). The blocks that it needs are held for %s.", a.shown(path), units.FormatSize(size), units.FormatDuration(hold))
	return a.emit(backupJSON{path, size, hold.Seconds()})
}

// saveBackup sends what write produces to a file or to standard output, and
// returns its size.
func (a *app) saveBackup(ctx context.Context, path string, write func(io.Writer) error) (int64, error) {
	bar := a.bytesBar("backup", 0)
	defer bar.end()
	counted := func(w io.Writer) error { return write(io.MultiWriter(w, bar)) }
	var err error
	switch {
	case !a.isStdout(path):
		// It names every object, so only its owner may read it.
		err = save(ctx, path, 0o600, counted)
	case a.json || a.stdout.terminal:
		err = cli.Usagef("a backup is binary; name a FILE, or pipe it without --json")
	default:
		err = abandonable(ctx, func() error { return counted(a.stdout) })
	}
	return bar.count(), err
}

func (a *app) downloadBackup(ctx context.Context, w io.Writer, hold time.Duration) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	stalled := time.AfterFunc(backupCopyPatience, func() { cancel(errors.New("the leader sends nothing")) })
	defer stalled.Stop()
	stream, err := a.admin.Backup(ctx, &api.BackupRequest{HoldNanos: int64(hold)})
	if err != nil {
		return fault.Plain(err)
	}
	for {
		response, err := stream.Recv()
		stalled.Stop()
		switch {
		case errors.Is(err, io.EOF):
			return nil
		case ctx.Err() != nil:
			return fmt.Errorf("the backup broke off: %w; run it again", context.Cause(ctx))
		case err != nil:
			return fmt.Errorf("the backup failed: %w", fault.Plain(err))
		}
		if _, err := w.Write(response.Data); err != nil {
			return err
		}
		stalled.Reset(backupPatience)
	}
}
