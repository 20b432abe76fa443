package main

import (
	"context"
	"strings"

	"github.com/spf13/cobra"

	"github.com/d3store/d3store/internal/app/cli"
)

func failNodeCommand(a *app) *cobra.Command {
	var force bool
	var waiting waitFlags
	cmd := &cobra.Command{
		Use:               "fail-node ID...",
		Short:             "Treat the blocks of nodes as lost, and rebuild them now",
		Args:              argCount(1, anyNumber),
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
	rebuilt, err := a.FailNodes(ctx, ids, force)
	if err != nil {
		return err
	}
	if !waiting.wait {
		a.say("Marked %s as failed; `d3ctl repair status` shows the rebuild.", strings.Join(ids, ", "))
		return a.printJSON(map[string][]string{"failed": ids})
	}
	a.say("Marked %s as failed.", strings.Join(ids, ", "))
	done, err := a.wait(ctx, rebuilt, waiting)
	if err != nil {
		return err
	}
	a.printRebuilt(done)
	return a.printJSON(done)
}
