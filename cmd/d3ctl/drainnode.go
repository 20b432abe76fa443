package main

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/d3store/d3store/api"
)

func drainNodeCommand(a *app) *cobra.Command {
	var dryRun bool
	var waiting waitFlags
	cmd := &cobra.Command{
		Use:               "drain-node ID",
		Short:             "Move every block off a healthy node",
		Args:              takes(1, 1),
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
	response, err := a.admin.DrainNode(ctx, &api.DrainNodeRequest{Id: id, DryRun: dryRun})
	if err != nil {
		return err
	}
	if !dryRun {
		a.say("Draining %s.", id)
	}
	if dryRun || !waiting.wait {
		planned := movementOf(response.Movement, dryRun)
		a.printMovement(planned)
		return a.emit(planned)
	}
	done, err := a.await(ctx, goal{
		label: "drain", named: []string{id}, counter: (*api.RepairStatus).GetMoved, before: response.Moved,
		began: time.Now(), timeout: waiting.timeout,
		check: func(status *api.StatusResponse) (bool, error) { return isDrained(status, id) },
	})
	if err != nil {
		return err
	}
	a.printMoved(done)
	a.say("%s is empty. Run `d3ctl remove-node %s`, and stop it for good.", id, id)
	return a.emit(done)
}

func isDrained(status *api.StatusResponse, id string) (bool, error) {
	i := slices.IndexFunc(status.Nodes, func(node *api.NodeStatus) bool { return node.Id == id })
	if i < 0 {
		return true, nil // Only an empty node can have been removed.
	}
	node := status.Nodes[i]
	switch {
	case node.Drained:
		// The new layout may move a few blocks between other nodes too, and the
		// report should match --dry-run.
		return !isBusy(status.Repair) || status.Repair.GetPaused(), nil
	case node.State != "draining":
		return false, fmt.Errorf("%s is no longer draining: it is %s", id, node.State)
	case node.Blocks > 0 && !isBusy(status.Repair) && status.Repair.GetStuck() > 0:
		return false, fmt.Errorf("%s of %s cannot be moved yet", count(node.Blocks, "block"), id)
	}
	return false, nil
}
