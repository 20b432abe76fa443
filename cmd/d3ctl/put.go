package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/d3store/d3store/internal/app/cli"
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
		Args:              takes(2, 2),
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
		if to.key == "" {
			return cli.Usagef("standard input has no name; write %s/KEY", to.bucket)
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
		totals, err := a.putTree(ctx, path, to)
		if err != nil {
			return err
		}
		a.say("Stored %s (%s) under %s/%s", count(totals.Objects, "file"), units.FormatSize(totals.Bytes), to.bucket, a.shown(to.folder()))
		return a.finishTransfer(totals)
	case to.isFolder():
		to.key += filepath.Base(path)
	}
	return a.putOne(ctx, file, info.Size(), to)
}

func (a *app) putOne(ctx context.Context, source io.Reader, size int64, to location) error {
	if err := validate.Key(to.key); err != nil {
		return err
	}
	if err := a.ensureBucket(ctx, to.bucket); err != nil {
		return err
	}
	bar := a.bytesBar("put", size)
	var object client.Object
	err := abandonable(ctx, func() (err error) {
		object, err = a.client.Put(ctx, to.bucket, to.key, io.TeeReader(source, bar), client.PutOptions{SizeHint: size})
		return err
	})
	bar.end()
	if err != nil {
		return err
	}
	a.say("Stored %s (%s)", a.shown(to.String()), units.FormatSize(object.Size))
	return a.finishTransfer(transferred{Objects: 1, Bytes: object.Size})
}

// ensureBucket looks first, because a read costs the Raft log nothing.
func (a *app) ensureBucket(ctx context.Context, bucket string) error {
	_, err := a.client.List(ctx, bucket, client.ListOptions{Limit: 1})
	if errors.Is(err, client.ErrNoBucket) {
		err = a.client.CreateBucket(ctx, bucket)
	}
	if errors.Is(err, client.ErrBucketExists) {
		return nil
	}
	return err
}

func (a *app) putTree(ctx context.Context, dir string, to location) (transferred, error) {
	if err := a.ensureBucket(ctx, to.bucket); err != nil {
		return transferred{}, err
	}
	var total int64
	if a.stderr.terminal {
		total = treeBytes(ctx, dir)
	}
	bar := a.bytesBar("put", total)
	defer bar.end()
	b := a.newBatch(ctx)
	return b.wait(walkTree(dir, func(path, name string, info fs.FileInfo, err error) error {
		switch {
		case errors.Is(err, errNotAFile):
			b.skip(path, err.Error())
		case err != nil:
			b.fail(path, err)
		default:
			return b.start(path, info.Size(), func() (int64, error) {
				return a.putFile(b.ctx, path, info.Size(), location{to.bucket, to.folder() + name}, bar)
			})
		}
		return b.ctx.Err()
	}))
}

func (a *app) putFile(ctx context.Context, path string, size int64, to location, seen io.Writer) (int64, error) {
	file, err := os.Open(path)
	if err != nil {
		return 0, err
	}
	defer file.Close()
	object, err := a.client.Put(ctx, to.bucket, to.key, io.TeeReader(file, seen), client.PutOptions{SizeHint: size})
	return object.Size, err
}
