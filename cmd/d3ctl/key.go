package main

import (
	"context"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/d3store/d3store/api"
)

type keyJSON struct {
	Name      string    `json:"name"`
	AccessKey string    `json:"access_key"`
	SecretKey string    `json:"secret_key,omitempty"`
	Buckets   []string  `json:"buckets"`
	ReadOnly  bool      `json:"read_only"`
	Created   time.Time `json:"created"`
}

func keyToJSON(key *api.AccessKey) keyJSON {
	return keyJSON{
		Name:      key.Name,
		AccessKey: key.Id,
		SecretKey: key.Secret,
		Buckets:   nonNil(key.Buckets),
		ReadOnly:  key.ReadOnly,
		Created:   time.Unix(0, key.CreatedUnixNano).UTC(),
	}
}

func keyCommand(a *app) *cobra.Command {
	key := &api.AccessKey{}
	create := &cobra.Command{
		Use:               "create NAME",
		Short:             "Make a key, and show its secret this once",
		Args:              argCount(1, 1),
		Example:           "  d3ctl key create alice\n  d3ctl key create website --bucket www --read-only",
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: a.online(func(ctx context.Context, args []string) error {
			key.Name = strings.TrimSpace(args[0])
			return a.runKeyCreate(ctx, key)
		}),
	}
	// An array, because a slice would take --bucket "" for no limit at all.
	create.Flags().StringArrayVar(&key.Buckets, "bucket", nil, "limit it to this `BUCKET`; may be repeated")
	create.Flags().BoolVar(&key.ReadOnly, "read-only", false, "let it change nothing")
	return commandGroup("key", "Manage the access keys of S3 clients", create,
		&cobra.Command{Use: "ls", Short: "List the keys", Args: argCount(0, 0), RunE: a.online(a.runKeyList)},
		&cobra.Command{
			Use:               "rm NAME",
			Short:             "Remove a key, by its name or its id",
			Args:              argCount(1, 1),
			ValidArgsFunction: cobra.NoFileCompletions,
			RunE:              a.online(a.runKeyRemove),
		},
	)
}

func (a *app) runKeyCreate(ctx context.Context, key *api.AccessKey) error {
	var buckets []string
	for _, list := range key.Buckets {
		for text := range strings.SplitSeq(list, ",") {
			bucket, err := parseBucket(text)
			if err != nil {
				return err
			}
			buckets = append(buckets, bucket)
		}
	}
	key.Buckets = buckets
	response, err := a.Admin.CreateAccessKey(ctx, &api.CreateAccessKeyRequest{Key: key})
	if err != nil {
		return err
	}
	key = response.Key
	a.say("# This key may %s. Its secret is not shown again.", rightsOf(key))
	a.say("export AWS_ACCESS_KEY_ID=%s\nexport AWS_SECRET_ACCESS_KEY=%s", key.Id, key.Secret)
	return a.printJSON(keyToJSON(key))
}

func rightsOf(key *api.AccessKey) string {
	verbs := "read and write"
	buckets := "every bucket"
	if key.ReadOnly {
		verbs = "read"
	}
	if len(key.Buckets) > 0 {
		buckets = strings.Join(key.Buckets, ", ")
	}
	return verbs + " " + buckets
}

func (a *app) runKeyList(ctx context.Context, _ []string) error {
	response, err := a.Admin.ListAccessKeys(ctx, &api.ListAccessKeysRequest{})
	if err != nil {
		return err
	}
	keys := []keyJSON{}
	rows := []string{row("NAME", "ACCESS KEY", "MAY")}
	for _, key := range response.Keys {
		keys = append(keys, keyToJSON(key))
		rows = append(rows, row(a.displayName(key.Name), key.Id, rightsOf(key)))
	}
	if len(keys) == 0 {
		a.say("There are no keys; `d3ctl key create NAME` makes one.")
	} else {
		a.table(rows...)
	}
	return a.printJSON(keys)
}

func (a *app) runKeyRemove(ctx context.Context, args []string) error {
	name := strings.TrimSpace(args[0])
	if _, err := a.Admin.DeleteAccessKey(ctx, &api.DeleteAccessKeyRequest{Name: name}); err != nil {
		return err
	}
	a.say("Removed the key %s. Gateways refuse it within two seconds.", a.displayName(name))
	return a.printJSON(map[string]string{"name": name})
}
