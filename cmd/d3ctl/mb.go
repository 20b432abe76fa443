package main

import (
	"context"

	"github.com/spf13/cobra"
)

func mbCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:               "mb BUCKET",
		Short:             "Make a bucket",
		Args:              argCount(1, 1),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: a.online(func(ctx context.Context, args []string) error {
			bucket, err := parseBucket(args[0])
			if err != nil {
				return err
			}
			if err := a.Client.CreateBucket(ctx, bucket); err != nil {
				return err
			}
			a.say("Made bucket %s", bucket)
			return a.printJSON(map[string]string{"bucket": bucket})
		}),
	}
}
