package main

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/app/cli"
)

func failNodeCommand(a *app) *cobra.Command {
	var force bool
	var waiting waitFlags
	cmd := &cobra.Command{
		Use:               "fail-node ID...",
		Short:             "Treat the blocks of nodes as lost, and rebuild them now",
		Args:              takes(1, many),
		ValidArgsFunction: a.completeNodes,
		RunE: a.online(func(ctx context.Context, args []string) error {
			ids := cli.SplitList(strings.Join(args, ","))
			if len(ids) == 0 {
				return cli.Usagef("the ID is empty; `d3ctl status` lists the nodes")
			}
			return a.runFailNodes(ctx, ids, force, waiting)
		}),
	}
	cmd.Flags().BoolVar(&force, "force", false, "go ahead even if data becomes unreadable")
	waiting.add(cmd.Flags(), "every block is rebuilt")
	return cmd
}

func (a *app) runFailNodes(ctx context.Context, ids []string, force bool, waiting waitFlags) error {
	rebuilt, err := a.failNodes(ctx, ids, force)
	if err != nil {
		return err
	}
	if !waiting.wait {
		a.say("Marked %s as failed; `d3ctl repair status` shows the rebuild.", strings.Join(ids, ", "))
		return a.emit(map[string][]string{"failed": ids})
	}
	a.say("Marked %s as failed.", strings.Join(ids, ", "))
	rebuilt.timeout = waiting.timeout
	done, err := a.await(ctx, rebuilt)
	if err != nil {
		return err
	}
	a.printRebuilt(done)
	return a.emit(done)
}

// failNodes returns the goal of having their blocks rebuilt.
func (a *app) failNodes(ctx context.Context, ids []string, force bool) (goal, error) {
	// The clock starts first, since repair may begin before the answer arrives.
	began := time.Now()
	response, err := a.admin.FailNodes(ctx, &api.FailNodesRequest{Ids: ids, Force: force})
	return goal{
		label: "rebuild", named: ids, counter: (*api.RepairStatus).GetRebuilt, before: response.GetRebuilt(), began: began,
		check: func(status *api.StatusResponse) (bool, error) {
			left := blocksOn(status, ids)
			if left > 0 && !isBusy(status.Repair) && status.Repair.GetStuck() > 0 {
				return false, fmt.Errorf("%s of %s cannot be rebuilt yet", count(left, "block"), strings.Join(ids, ", "))
			}
			return left == 0, nil
		},
	}, err
}
