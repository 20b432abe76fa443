package main

import (
	"context"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/d3store/d3store/internal/app/cli"
	"github.com/d3store/d3store/internal/app/transfer"
	"github.com/d3store/d3store/internal/base/units"
)

func backupCommand(a *app) *cobra.Command {
	var hold time.Duration
	var fromDir string
	var holdTyped bool
	fromCluster := a.online(func(ctx context.Context, args []string) error {
		return a.runBackup(ctx, args[0], hold)
	})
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
			return argCount(1, 1)(cmd, args)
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
	size, err := a.saveBackup(ctx, path, func(w io.Writer) error { return a.DownloadBackup(ctx, w, hold) })
	if err != nil || a.isStdout(path) {
		return err
	}
	a.say("Wrote %s (%s). The blocks that it needs are held for %s.",
		a.displayName(path), units.FormatSize(size), units.FormatDuration(hold))
	return a.printJSON(backupJSON{File: path, Bytes: size, HoldSeconds: hold.Seconds()})
}

// saveBackup sends what write produces to a file or to standard output, and
// returns its size.
func (a *app) saveBackup(ctx context.Context, path string, write func(io.Writer) error) (int64, error) {
	bar := a.bytesBar("backup", 0)
	defer bar.End()
	counted := func(w io.Writer) error { return write(io.MultiWriter(w, bar)) }
	var err error
	switch {
	case !a.isStdout(path):
		// It names every object, so only its owner may read it.
		err = transfer.Save(ctx, path, 0o600, counted)
	case a.json || a.stdout.terminal:
		err = cli.Usagef("a backup is binary; name a FILE, or pipe it without --json")
	default:
		err = cli.RunInterruptibly(ctx, func() error { return counted(a.stdout) })
	}
	return bar.count(), err
}
