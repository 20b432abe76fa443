package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/d3store/d3store/pkg/client"
)

func rmCommand(a *app) *cobra.Command {
	var recursive bool
	cmd := &cobra.Command{
		Use:               "rm [-r] BUCKET/KEY...",
		Short:             "Delete objects",
		Args:              takes(1, many),
		ValidArgsFunction: a.completeKeys,
		RunE:              a.online(func(ctx context.Context, args []string) error { return a.runRemove(ctx, args, recursive) }),
	}
	cmd.Flags().BoolVarP(&recursive, "recursive", "r", false, "also delete everything under KEY/; a bare BUCKET is emptied")
	return cmd
}

func (a *app) runRemove(ctx context.Context, args []string, recursive bool) error {
	parse := parseObject
	if recursive {
		parse = parsePrefix
	}
	// A slip in any argument must stop us before anything is deleted.
	targets := make([]location, len(args))
	for i, arg := range args {
		var err error
		if targets[i], err = parse(arg); err != nil {
			return err
		}
	}

	bar := a.countBar("rm", 0)
	defer bar.end()
	var total int64
	var missing []error
	for _, target := range targets {
		deleted, err := a.remove(ctx, target, recursive, bar)
		total += deleted
		switch {
		case err != nil && total > 0:
			return fmt.Errorf("after deleting %s: %w", count(total, "object"), err)
		case err != nil:
			return err
		case deleted > 0 || target.key == "":
		case recursive:
			missing = append(missing, nothingUnder(target))
		default:
			missing = append(missing, fmt.Errorf("there is no object %q; to delete a folder, add -r", target))
		}
	}
	bar.end()
	if total > 0 || len(missing) == 0 {
		a.say("Deleted %s", count(total, "object"))
	}
	return errors.Join(append(missing, a.emit(map[string]int64{"deleted": total}))...)
}

func (a *app) remove(ctx context.Context, target location, recursive bool, bar *progress) (deleted int64, err error) {
	remove := func(keys ...string) error {
		existed, err := a.client.Delete(ctx, target.bucket, keys...)
		for _, did := range existed {
			if did {
				deleted++
				bar.add(1)
			}
		}
		return err
	}
	if !recursive || !target.isFolder() {
		if err := remove(target.key); err != nil || !recursive {
			return deleted, err
		}
	}
	for page, err := range a.pages(ctx, target.bucket, client.ListOptions{Prefix: target.folder()}) {
		var keys []string
		for _, object := range page.Objects {
			keys = append(keys, object.Key)
		}
		if err == nil && len(keys) > 0 {
			err = remove(keys...)
		}
		if err != nil {
			return deleted, err
		}
	}
	return deleted, nil
}
