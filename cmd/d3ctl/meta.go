package main

import (
	"context"
	"strings"

	"github.com/spf13/cobra"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/app/cli"
	"github.com/d3store/d3store/internal/network/transport"
)

func metaCommand(a *app) *cobra.Command {
	var force bool
	thaw := &cobra.Command{
		Use:   "thaw",
		Short: "Let the cluster delete blocks again after a restore or a rollback",
		Args:  argCount(0, 0),
		Long: `Let the cluster delete blocks again after a restore or a rollback. A rollback is
a metaserver that was started on an earlier copy of its directory.
The metadata no longer knows the objects that were written after the backup or the
copy was made. Their blocks are deleted once you thaw, so first restore any newer
backup that you have.`,
		RunE: a.online(func(ctx context.Context, _ []string) error {
			if _, err := a.Admin.Thaw(ctx, &api.ThawRequest{Force: force}); err != nil {
				return err
			}
			a.say("Deletion is not frozen now. Blocks that no object uses will be deleted.")
			return a.printJSON(map[string]bool{"frozen": false})
		}),
	}
	thaw.Flags().BoolVar(&force, "force", false, "go ahead although some nodes have not offered their blocks")

	return commandGroup("meta", "Back up the metadata, and change the group of metaservers",
		&cobra.Command{
			Use:   "members",
			Short: "List the metaservers",
			Args:  argCount(0, 0),
			RunE:  a.online(a.runMembers),
		},
		&cobra.Command{
			Use:   "add ID HOST:PORT",
			Short: "Add a running metaserver to the group",
			Args:  argCount(1, 2),
			RunE:  a.online(a.runAddMember),
		},
		&cobra.Command{
			Use:   "remove ID",
			Short: "Take a metaserver out of the group",
			Args:  argCount(1, 1),
			RunE:  a.online(a.runRemoveMember),
		},
		backupCommand(a), thaw,
	)
}

func (a *app) runMembers(ctx context.Context, _ []string) error {
	response, err := a.Admin.ListMembers(ctx, &api.ListMembersRequest{})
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
		members = append(members, member{ID: m.Id, Address: m.Address, Leader: m.Leader, Reachable: m.Reachable})
		rows = append(rows, row(m.Id, a.displayName(m.Address), state))
	}
	a.table(rows...)
	return a.printJSON(members)
}

func (a *app) runAddMember(ctx context.Context, args []string) error {
	// ID=HOST:PORT is how --peers writes a member.
	id, address, _ := strings.Cut(strings.Join(args, "="), "=")
	addresses, err := transport.ParseAddresses(address, cli.MetaPort)
	if err != nil || len(addresses) != 1 {
		return cli.Usagef("%q is not one address; write `d3ctl meta add %s HOST:PORT`", address, id)
	}
	id = strings.TrimSpace(id)
	if _, err := a.Admin.AddMember(ctx, &api.AddMemberRequest{Id: id, Address: addresses[0]}); err != nil {
		return err
	}
	a.say("Added %s at %s.", id, addresses[0])
	return a.printJSON(map[string]string{"added": id, "address": addresses[0]})
}

func (a *app) runRemoveMember(ctx context.Context, args []string) error {
	id := strings.TrimSpace(args[0])
	if _, err := a.Admin.RemoveMember(ctx, &api.RemoveMemberRequest{Id: id}); err != nil {
		return err
	}
	a.say("Removed %s.", id)
	return a.printJSON(map[string]string{"removed": id})
}
