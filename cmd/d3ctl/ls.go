package main

import (
	"context"
	"time"

	"github.com/spf13/cobra"

	"github.com/d3store/d3store/internal/app/transfer"
	"github.com/d3store/d3store/internal/base/units"
	"github.com/d3store/d3store/pkg/client"
)

func lsCommand(a *app) *cobra.Command {
	var delimiter string
	cmd := &cobra.Command{
		Use:               "ls [BUCKET[/PREFIX]]",
		Short:             "List the buckets, or every key that starts with a prefix",
		Args:              argCount(0, 1),
		ValidArgsFunction: byPosition(a.completeKeys),
		RunE: a.online(func(ctx context.Context, args []string) error {
			if len(args) == 0 {
				return a.runListBuckets(ctx)
			}
			return a.runListKeys(ctx, args[0], delimiter)
		}),
	}
	cmd.Flags().StringVar(&delimiter, "delimiter", "", "roll keys up at this `TEXT`; / shows one level of folders")
	cmd.Flags().BoolP("recursive", "r", false, "accepted out of habit: ls always lists every key")
	_ = cmd.Flags().MarkHidden("recursive") // The flag exists.
	return cmd
}

func (a *app) runListBuckets(ctx context.Context) error {
	buckets, err := a.Client.Buckets(ctx)
	if err != nil {
		return err
	}
	type entry struct {
		Bucket  string    `json:"bucket"`
		Created time.Time `json:"created"`
	}
	entries := []entry{}
	for _, bucket := range buckets {
		entries = append(entries, entry{Bucket: bucket.Name, Created: bucket.Created.UTC()})
		a.say("%s  %s", localTime(bucket.Created), bucket.Name)
	}
	return a.printJSON(entries)
}

type listedKey struct {
	Key      string    `json:"key"`
	Size     int64     `json:"size"`
	Modified time.Time `json:"modified,omitzero"`
	Prefix   bool      `json:"prefix,omitzero"`
}

func (a *app) runListKeys(ctx context.Context, prefix, delimiter string) error {
	under, err := parsePrefix(prefix)
	if err != nil {
		return err
	}
	keys := jsonList{app: a, open: "["}
	for page, err := range transfer.Pages(ctx, a.Client, under.Bucket, client.ListOptions{Prefix: under.Key, Delimiter: delimiter}) {
		if err != nil {
			return err
		}
		for _, entry := range mergePage(page) {
			if entry.Prefix {
				a.say("%19s  %10s  %s", "", "", a.displayName(entry.Key))
			} else {
				a.say("%s  %10s  %s", localTime(entry.Modified), units.FormatSize(entry.Size), a.displayName(entry.Key))
			}
			if err := keys.add(entry); err != nil {
				return err
			}
		}
	}
	keys.end("]")
	return nil
}

// mergePage puts a page's objects and prefixes in one order.
func mergePage(page client.Page) []listedKey {
	var entries []listedKey
	objects := page.Objects
	prefixes := page.Prefixes
	for len(objects)+len(prefixes) > 0 {
		if len(objects) == 0 || len(prefixes) > 0 && prefixes[0] < objects[0].Key {
			entries = append(entries, listedKey{Key: prefixes[0], Prefix: true})
			prefixes = prefixes[1:]
			continue
		}
		entries = append(entries, listedKey{
			Key:      objects[0].Key,
			Size:     objects[0].Size,
			Modified: objects[0].Modified.UTC(),
		})
		objects = objects[1:]
	}
	return entries
}
