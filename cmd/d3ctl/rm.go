package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/d3store/d3store/internal/app/transfer"
	"github.com/d3store/d3store/internal/base/units"
)

func rmCommand(a *app) *cobra.Command {
	var recursive bool
	cmd := &cobra.Command{
		Use:               "rm [-r] BUCKET/KEY...",
		Short:             "Delete objects",
		Args:              argCount(1, anyNumber),
		ValidArgsFunction: a.completeKeys,
		RunE: a.online(func(ctx context.Context, args []string) error {
			return a.runRemove(ctx, args, recursive)
		}),
	}
	cmd.Flags().BoolVarP(&recursive, "recursive", "r", false, "also delete everything under KEY/; a bare BUCKET is emptied")
	return cmd
}

func (a *app) runRemove(ctx context.Context, args []string, recursive bool) error {
	parse := parseObject
	if recursive {
		parse = parsePrefix
	}
	// A mistake in any argument must stop us before anything is deleted.
	targets := make([]transfer.Location, len(args))
	for i, arg := range args {
		var err error
		targets[i], err = parse(arg)
		if err != nil {
			return err
		}
	}

	bar := a.countBar("rm", 0)
	defer bar.End()
	var total int64
	var missing []error
	for _, target := range targets {
		deleted, err := a.copier().Remove(ctx, target, recursive, bar.add)
		total += deleted
		switch {
		case err != nil && total > 0:
			return fmt.Errorf("after deleting %s: %w", units.FormatCount(total, "object"), err)
		case err != nil:
			return err
		case deleted > 0 || target.Key == "":
		case recursive:
			missing = append(missing, transfer.NothingUnder(target))
		default:
			missing = append(missing, fmt.Errorf("there is no object %q; to delete a folder, add -r", target))
		}
	}
	bar.End()
	if total > 0 || len(missing) == 0 {
		a.say("Deleted %s", units.FormatCount(total, "object"))
	}
	return errors.Join(append(missing, a.printJSON(map[string]int64{"deleted": total}))...)
}
