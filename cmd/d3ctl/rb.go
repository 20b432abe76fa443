package main

import (
	"context"

	"github.com/spf13/cobra"
)

func rbCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:               "rb BUCKET",
		Short:             "Remove an empty bucket",
		Args:              argCount(1, 1),
		ValidArgsFunction: byPosition(a.completeKeys),
		RunE: a.online(func(ctx context.Context, args []string) error {
			bucket, err := parseBucket(args[0])
			if err != nil {
				return err
			}
			if err := a.Client.DeleteBucket(ctx, bucket); err != nil {
				return err
			}
			a.say("Removed bucket %s", bucket)
			return a.printJSON(map[string]string{"bucket": bucket})
		}),
	}
}
