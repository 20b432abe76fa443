package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/cli"
	"github.com/d3store/d3store/internal/fault"
	"github.com/d3store/d3store/internal/transport"
	"github.com/d3store/d3store/internal/units"
)

const (
	// The leader copies its database before it sends a byte, and allows itself this long.
	backupCopyPatience = time.Hour
	// backupPatience is how long each later piece may take to arrive.
	backupPatience = 2 * time.Minute
)

func metaCommand(a *app) *cobra.Command {
	var hold time.Duration
	backup := &cobra.Command{
		Use: "backup FILE", Short: "Save the metadata, for `metaserver --restore`", Args: takes(1, 1),
		RunE: a.online(func(ctx context.Context, args []string) error { return a.runBackup(ctx, args[0], hold) }),
	}
	backup.Flags().Var(cli.Duration(&hold, "1d"), "hold", "how long the cluster keeps the blocks that the backup needs")

	var force bool
	thaw := &cobra.Command{
		Use: "thaw", Short: "Let the cluster delete blocks again after a restore", Args: takes(0, 0),
		Long: `Let the cluster delete blocks again after a restore. The blocks of objects written
after the backup are then deleted for good.`,
		RunE: a.online(func(ctx context.Context, _ []string) error {
			if _, err := a.admin.Thaw(ctx, &api.ThawRequest{Force: force}); err != nil {
				return err
			}
			a.say("Deletion is not frozen now. Blocks that no object uses will be deleted.")
			return a.emit(map[string]bool{"frozen": false})
		}),
	}
	thaw.Flags().BoolVar(&force, "force", false, "go ahead although some nodes have not offered their blocks")

	return family("meta", "Back up the metadata, and change the group of metaservers",
		&cobra.Command{Use: "members", Short: "List the metaservers", Args: takes(0, 0), RunE: a.online(a.runMembers)},
		&cobra.Command{Use: "add ID HOST:PORT", Short: "Add a running metaserver to the group", Args: takes(1, 2), RunE: a.online(a.runAddMember)},
		&cobra.Command{Use: "remove ID", Short: "Take a metaserver out of the group", Args: takes(1, 1), RunE: a.online(a.runRemoveMember)},
		backup, thaw,
	)
}

func (a *app) runMembers(ctx context.Context, _ []string) error {
	response, err := a.admin.ListMembers(ctx, &api.ListMembersRequest{})
	if err != nil {
		return err
	}
	type member struct {
		ID        string `json:"id"`
		Address   string `json:"address"`
		Leader    bool   `json:"leader"`
		Reachable bool   `json:"reachable"`
	}
	members := []member{}
	rows := []string{row("ID", "ADDRESS", "STATE")}
	for _, m := range response.Members {
		state := "follower"
		if m.Leader {
			state = "leader"
		} else if !m.Reachable {
			state = "unreachable"
		}
		members = append(members, member{m.Id, m.Address, m.Leader, m.Reachable})
		rows = append(rows, row(m.Id, a.shown(m.Address), state))
	}
	a.table(rows...)
	return a.emit(members)
}

func (a *app) runAddMember(ctx context.Context, args []string) error {
	// ID=HOST:PORT is how --peers writes a member.
	id, address, _ := strings.Cut(strings.Join(args, "="), "=")
	addresses, err := transport.ParseAddresses(address, cli.MetaPort)
	if err != nil || len(addresses) != 1 {
		return cli.Usagef("%q is not one address; write `d3ctl meta add %s HOST:PORT`", address, id)
	}
	id = strings.TrimSpace(id)
	if _, err := a.admin.AddMember(ctx, &api.AddMemberRequest{Id: id, Address: addresses[0]}); err != nil {
		return err
	}
	a.say("Added %s at %s.", id, addresses[0])
	return a.emit(map[string]string{"added": id, "address": addresses[0]})
}

func (a *app) runRemoveMember(ctx context.Context, args []string) error {
	id := strings.TrimSpace(args[0])
	if _, err := a.admin.RemoveMember(ctx, &api.RemoveMemberRequest{Id: id}); err != nil {
		return err
	}
	a.say("Removed %s.", id)
	return a.emit(map[string]string{"removed": id})
}

func (a *app) runBackup(ctx context.Context, path string, hold time.Duration) error {
	var size int64
	download := func(w io.Writer) (err error) {
		size, err = a.downloadBackup(ctx, w, hold)
		return err
	}
	if a.isStdout(path) {
		if a.json || a.stdout.terminal {
			return cli.Usagef("a backup is binary; name a FILE, or pipe it without --json")
		}
		return abandonable(ctx, func() error { return download(a.stdout) })
	}
	// It names every object, so only its owner may read it.
	if err := save(ctx, path, 0o600, download); err != nil {
		return err
	}
	a.say("Wrote %s (%s). The blocks that it needs are held for %s.", a.shown(path), units.FormatSize(size), units.FormatDuration(hold))
	return a.emit(struct {
		File        string  `json:"file"`
		Bytes       int64   `json:"bytes"`
		HoldSeconds float64 `json:"hold_seconds"`
	}{path, size, hold.Seconds()})
}

func (a *app) downloadBackup(ctx context.Context, w io.Writer, hold time.Duration) (size int64, err error) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	stalled := time.AfterFunc(backupCopyPatience, func() { cancel(errors.New("the leader sends nothing")) })
	defer stalled.Stop()
	stream, err := a.admin.Backup(ctx, &api.BackupRequest{HoldNanos: int64(hold)})
	if err != nil {
		return 0, fault.Plain(err)
	}
	bar := a.bytesBar("backup", 0)
	defer bar.end()
	for {
		response, err := stream.Recv()
		stalled.Stop()
		switch {
		case errors.Is(err, io.EOF):
			return size, nil
		case ctx.Err() != nil:
			return 0, fmt.Errorf("the backup broke off: %w; run it again", context.Cause(ctx))
		case err != nil:
			return 0, fmt.Errorf("the backup failed: %w", fault.Plain(err))
		}
		if _, err := io.MultiWriter(w, bar).Write(response.Data); err != nil {
			return 0, err
		}
		size += int64(len(response.Data))
		stalled.Reset(backupPatience)
	}
}
