package main

import (
	"context"
	"strings"

	"github.com/spf13/cobra"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/app/admin"
)

func restoreNodeCommand(a *app) *cobra.Command {
	var waiting waitFlags
	cmd := &cobra.Command{
		Use:               "restore-node ID",
		Short:             "Give a node, or a blank replacement under its id, its blocks back",
		Args:              argCount(1, 1),
		ValidArgsFunction: byPosition(a.completeNodes),
		RunE: a.online(func(ctx context.Context, args []string) error {
			return a.runRestoreNode(ctx, strings.TrimSpace(args[0]), waiting)
		}),
	}
	waiting.add(cmd.Flags(), "its blocks are back")
	return cmd
}

func (a *app) runRestoreNode(ctx context.Context, id string, waiting waitFlags) error {
	response, err := a.Admin.RestoreNode(ctx, &api.RestoreNodeRequest{Id: id})
	if err != nil {
		return err
	}
	if !waiting.wait {
		a.say("%s is back in service; `d3ctl repair status` shows its blocks returning.", id)
		return a.printJSON(map[string]string{"restored": id})
	}
	a.say("%s is back in service.", id)
	done, err := a.wait(ctx, admin.MigrationGoal(response.Moved, []string{id}), waiting)
	if err != nil {
		return err
	}
	a.printMoved(done)
	return a.printJSON(done)
}
