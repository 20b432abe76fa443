package main

import (
	"context"
	"strings"

	"github.com/spf13/cobra"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/app/admin"
)

func drainNodeCommand(a *app) *cobra.Command {
	var dryRun bool
	var waiting waitFlags
	cmd := &cobra.Command{
		Use:               "drain-node ID",
		Short:             "Move every block off a healthy node",
		Args:              argCount(1, 1),
		ValidArgsFunction: byPosition(a.completeNodes),
		RunE: a.online(func(ctx context.Context, args []string) error {
			return a.runDrainNode(ctx, strings.TrimSpace(args[0]), dryRun, waiting)
		}),
	}
	cmd.Flags().BoolVar(&dryRun, "dry-run", false, "show what would move, and change nothing")
	waiting.add(cmd.Flags(), "it can be removed")
	return cmd
}

func (a *app) runDrainNode(ctx context.Context, id string, dryRun bool, waiting waitFlags) error {
	response, err := a.Admin.DrainNode(ctx, &api.DrainNodeRequest{Id: id, DryRun: dryRun})
	if err != nil {
		return err
	}
	if !dryRun {
		a.say("Draining %s.", id)
	}
	if dryRun || !waiting.wait {
		planned := movementOf(response.Movement, dryRun)
		a.printMovement(planned)
		return a.printJSON(planned)
	}
	done, err := a.wait(ctx, admin.DrainGoal(response.Moved, id), waiting)
	if err != nil {
		return err
	}
	a.printMoved(done)
	a.say("%s is empty. Run `d3ctl remove-node %s`, and stop it for good.", id, id)
	return a.printJSON(done)
}
