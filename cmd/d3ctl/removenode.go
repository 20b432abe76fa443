package main

import (
	"context"
	"strings"

	"github.com/spf13/cobra"

	"github.com/d3store/d3store/api"
)

func removeNodeCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:               "remove-node ID",
		Short:             "Forget a node that holds no blocks",
		Args:              argCount(1, 1),
		ValidArgsFunction: byPosition(a.completeNodes),
		RunE: a.online(func(ctx context.Context, args []string) error {
			id := strings.TrimSpace(args[0])
			if _, err := a.Admin.RemoveNode(ctx, &api.RemoveNodeRequest{Id: id}); err != nil {
				return err
			}
			a.say("Removed %s.", id)
			return a.printJSON(map[string]string{"removed": id})
		}),
	}
}
