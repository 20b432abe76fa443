package main

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/app/cli"
	"github.com/d3store/d3store/pkg/client"
)

// completionTimeout is as long as a shell may seem to hang on Tab.
const completionTimeout = 2 * time.Second

// byPosition completes each argument in its own way.
func byPosition(completers ...cobra.CompletionFunc) cobra.CompletionFunc {
	return func(cmd *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
		if len(args) >= len(completers) {
			return nil, cobra.ShellCompDirectiveNoFileComp
		}
		return completers[len(args)](cmd, args, typed)
	}
}

func completeFiles(*cobra.Command, []string, string) ([]string, cobra.ShellCompDirective) {
	return nil, cobra.ShellCompDirectiveDefault
}

// complete connects, calls find for candidates, and returns those that start with what
// was typed. Any failure gives none.
func (a *app) complete(cmd *cobra.Command, typed string, find func(context.Context) []string) ([]string, cobra.ShellCompDirective) {
	var found []string
	if cli.ApplyEnv(cmd.Flags()) == nil {
		_ = a.online(func(ctx context.Context, _ []string) error {
			ctx, cancel := context.WithTimeout(ctx, completionTimeout)
			defer cancel()
			found = find(ctx)
			return nil
		})(cmd, nil)
	}
	found = slices.DeleteFunc(found, func(text string) bool {
		return !strings.HasPrefix(text, typed) || cli.Printable(text) != text
	})
	if len(found) == 1 && strings.HasSuffix(found[0], "/") {
		return found, cobra.ShellCompDirectiveNoFileComp | cobra.ShellCompDirectiveNoSpace
	}
	return found, cobra.ShellCompDirectiveNoFileComp
}

func (a *app) completeKeys(cmd *cobra.Command, _ []string, typed string) ([]string, cobra.ShellCompDirective) {
	return a.complete(cmd, typed, func(ctx context.Context) (found []string) {
		bucket, prefix, inBucket := strings.Cut(typed, "/")
		if !inBucket {
			buckets, _ := a.Client.Buckets(ctx)
			for _, bucket := range buckets {
				found = append(found, bucket.Name+"/")
			}
			return found
		}
		page, _ := a.Client.List(ctx, bucket, client.ListOptions{Prefix: prefix, Delimiter: "/"})
		for _, entry := range mergePage(page) {
			found = append(found, bucket+"/"+entry.Key)
		}
		return found
	})
}

func (a *app) completeNodes(cmd *cobra.Command, _ []string, typed string) ([]string, cobra.ShellCompDirective) {
	return a.completeFromStatus(cmd, typed, nodeIDs)
}

func (a *app) completeRacks(cmd *cobra.Command, _ []string, typed string) ([]string, cobra.ShellCompDirective) {
	return a.completeFromStatus(cmd, typed, rackNames)
}

func (a *app) completeNodesAndRacks(cmd *cobra.Command, _ []string, typed string) ([]string, cobra.ShellCompDirective) {
	return a.completeFromStatus(cmd, typed, nodeIDs, rackNames)
}

func (a *app) completeServersAndRacks(cmd *cobra.Command, _ []string, typed string) ([]string, cobra.ShellCompDirective) {
	return a.completeFromStatus(cmd, typed, nodeIDs, rackNames, metaserverIDs)
}

// completeFromStatus offers each name that the lists find in the cluster's status, once.
func (a *app) completeFromStatus(
	cmd *cobra.Command, typed string, lists ...func(*api.StatusResponse) []string,
) ([]string, cobra.ShellCompDirective) {
	return a.complete(cmd, typed, func(ctx context.Context) (found []string) {
		status, _ := a.Admin.Status(ctx, &api.StatusRequest{})
		seen := map[string]bool{}
		for _, list := range lists {
			for _, name := range list(status) {
				if !seen[name] {
					seen[name] = true
					found = append(found, name)
				}
			}
		}
		return found
	})
}

func nodeIDs(status *api.StatusResponse) (ids []string) {
	for _, node := range status.GetNodes() {
		ids = append(ids, node.Id)
	}
	return ids
}

func rackNames(status *api.StatusResponse) (racks []string) {
	for _, node := range status.GetNodes() {
		racks = append(racks, node.Rack)
	}
	return racks
}

func metaserverIDs(status *api.StatusResponse) (ids []string) {
	for _, metaserver := range status.GetMetaservers() {
		ids = append(ids, metaserver.Id)
	}
	return ids
}

func (a *app) completeSettings(cmd *cobra.Command, _ []string, typed string) ([]string, cobra.ShellCompDirective) {
	return a.complete(cmd, typed, func(ctx context.Context) (found []string) {
		config, _ := a.Admin.GetConfig(ctx, &api.GetConfigRequest{})
		for _, setting := range config.GetSettings() {
			found = append(found, setting.Name)
		}
		return found
	})
}
