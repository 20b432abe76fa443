package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/d3store/d3store/internal/app/cli"
	"github.com/d3store/d3store/internal/app/transfer"
	"github.com/d3store/d3store/internal/base/units"
	"github.com/d3store/d3store/internal/base/validate"
	"github.com/d3store/d3store/pkg/client"
)

func putCommand(a *app) *cobra.Command {
	var recursive bool
	cmd := &cobra.Command{
		Use:   "put [-r] FILE BUCKET[/KEY]",
		Short: "Store a file, a folder or standard input",
		Long: `Store a file, or standard input if FILE is -. A missing bucket is made.
After a bare BUCKET or a KEY that ends in /, the file's name is added.`,
		Example: `  d3ctl put cat.jpg photos/2026/
  d3ctl put -r ./site www/v2
  tar c /etc | d3ctl put - backups/etc.tar`,
		Args:              argCount(2, 2),
		ValidArgsFunction: byPosition(completeFiles, a.completeKeys),
		RunE: a.online(func(ctx context.Context, args []string) error {
			return a.runPut(ctx, args[0], args[1], recursive)
		}),
	}
	cmd.Flags().BoolVarP(&recursive, "recursive", "r", false, "store what is in the folder FILE under KEY/")
	return cmd
}

func (a *app) runPut(ctx context.Context, path, target string, recursive bool) error {
	to, err := parsePrefix(target)
	if err != nil {
		return err
	}
	if path == "-" {
		// With no name to add, a key that ends in / is taken as it stands.
		if to.Key == "" {
			return cli.Usagef("standard input has no name; write %s/KEY", to.Bucket)
		}
		return a.putOne(ctx, a.stdin, 0, to)
	}

	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	info, err := file.Stat()
	switch {
	case err != nil:
		return err
	case info.IsDir() && !recursive:
		return fmt.Errorf("%s is a folder; add -r to store what is in it", path)
	case info.IsDir():
		return a.putTree(ctx, path, to)
	case to.IsFolder():
		to.Key += filepath.Base(path)
	}
	return a.putOne(ctx, file, info.Size(), to)
}

func (a *app) putTree(ctx context.Context, dir string, to transfer.Location) error {
	if err := a.copier().EnsureBucket(ctx, to.Bucket); err != nil {
		return err
	}
	var total int64
	if a.stderr.terminal {
		total = transfer.TreeBytes(ctx, dir)
	}
	bar := a.bytesBar("put", total)
	totals, err := a.copier().PutTree(ctx, dir, to, bar)
	bar.End()
	if err != nil {
		return err
	}
	a.say("Stored %s (%s) under %s/%s",
		units.FormatCount(totals.Objects, "file"), units.FormatSize(totals.Bytes), to.Bucket, a.displayName(to.Folder()))
	return a.finishTransfer(totals)
}

func (a *app) putOne(ctx context.Context, source io.Reader, size int64, to transfer.Location) error {
	if err := validate.Key(to.Key); err != nil {
		return err
	}
	if err := a.copier().EnsureBucket(ctx, to.Bucket); err != nil {
		return err
	}
	bar := a.bytesBar("put", size)
	var object client.Object
	err := cli.RunInterruptibly(ctx, func() (err error) {
		object, err = a.Client.Put(ctx, to.Bucket, to.Key, io.TeeReader(source, bar), client.PutOptions{SizeHint: size})
		return err
	})
	bar.End()
	if err != nil {
		return err
	}
	a.say("Stored %s (%s)", a.displayName(to.String()), units.FormatSize(object.Size))
	return a.finishTransfer(transfer.Totals{Objects: 1, Bytes: object.Size})
}

// finishTransfer prints the JSON of a put or get, and returns an error if any file
// failed.
func (a *app) finishTransfer(totals transfer.Totals) error {
	if err := a.printJSON(totals); err != nil || totals.Failed == 0 {
		return err
	}
	return fmt.Errorf("%s could not be copied; the reasons are above", units.FormatCount(totals.Failed, "file"))
}
