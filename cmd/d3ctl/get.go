package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/d3store/d3store/internal/app/cli"
	"github.com/d3store/d3store/internal/app/transfer"
	"github.com/d3store/d3store/internal/base/units"
)

func getCommand(a *app) *cobra.Command {
	var recursive bool
	var part *byteRange
	cmd := &cobra.Command{
		Use:   "get [-r] BUCKET/KEY [FILE]",
		Short: "Read an object, or a folder of them",
		Long: `Read an object into FILE, or to standard output if FILE is -. If FILE is a folder
or left out, the file takes the last part of the key as its name.
A file appears under its name only once it is whole.`,
		Example: `  d3ctl get photos/2026/cat.jpg
  d3ctl get -r www/v2 ./site
  d3ctl get --range 0-511 backups/etc.tar - | xxd`,
		Args:              argCount(1, 2),
		ValidArgsFunction: byPosition(a.completeKeys, completeFiles),
		RunE: a.online(func(ctx context.Context, args []string) error {
			target := "."
			if len(args) > 1 {
				target = args[1]
			}
			switch {
			case target == "":
				return cli.Usagef("FILE is empty; give a path, or - for standard output")
			case recursive && part != nil:
				return cli.Usagef("--range reads part of one object; leave out -r")
			case recursive && (target == "-" || len(args) == 1):
				return cli.Usagef("-r needs a folder to write in; write `d3ctl get -r %s DIR`", args[0])
			case recursive:
				return a.runGetTree(ctx, args[0], target)
			}
			return a.runGet(ctx, args[0], target, part)
		}),
	}
	cmd.Flags().BoolVarP(&recursive, "recursive", "r", false, "read everything under KEY/ into the folder FILE")
	cmd.Flags().Var(cli.Value(&part, "A-B", "", parseRange), "range", "bytes A to B, from 0 and with B; A- is the rest, -N the last N")
	return cmd
}

func (a *app) runGetTree(ctx context.Context, source, dir string) error {
	from, err := parsePrefix(source)
	if err != nil {
		return err
	}
	bar := a.bytesBar("get", 0)
	totals, err := a.copier().GetTree(ctx, from, dir, bar)
	bar.End()
	if err != nil {
		return err
	}
	a.say("Wrote %s (%s) in %s", units.FormatCount(totals.Objects, "file"), units.FormatSize(totals.Bytes), a.displayName(dir))
	return a.finishTransfer(totals)
}

func (a *app) runGet(ctx context.Context, source, target string, part *byteRange) error {
	from, err := parseObject(source)
	if err != nil {
		return err
	}
	toStdout := a.isStdout(target)
	if toStdout && a.json {
		return cli.Usagef("the object and --json cannot both go to standard output; name a FILE")
	}
	handle, err := a.Client.Open(ctx, from.Bucket, from.Key)
	if err != nil {
		return err
	}
	offset, length, err := part.within(handle.Object().Size)
	if err != nil {
		return fmt.Errorf("%s: %w", from, err)
	}
	bar := a.bytesBar("get", length)
	defer bar.End()
	read := func(w io.Writer) error { return handle.Read(ctx, io.MultiWriter(w, bar), offset, length) }
	if toStdout {
		if a.stdout.terminal {
			bar.End()
		}
		return cli.RunInterruptibly(ctx, func() error { return read(a.stdout) })
	}

	target, err = transfer.FileFor(from.Key, target)
	if err != nil {
		return err
	}
	if err := transfer.Save(ctx, target, 0o666, read); err != nil {
		return err
	}
	bar.End()
	a.say("Wrote %s (%s)", a.displayName(target), units.FormatSize(length))
	return a.finishTransfer(transfer.Totals{Objects: 1, Bytes: length})
}

// byteRange is bytes first to last. A last of -1 is the end, and a first of -1
// makes last a number of bytes before the end.
type byteRange struct{ first, last int64 }

// parseRange reads the value of --range.
func parseRange(text string) (*byteRange, error) {
	before, after, ok := strings.Cut(strings.TrimPrefix(strings.TrimSpace(text), "bytes="), "-")
	r := &byteRange{first: -1, last: -1}
	var err error
	if strings.TrimSpace(before) != "" {
		r.first, err = units.ParseSize(before)
	}
	if err == nil && strings.TrimSpace(after) != "" {
		r.last, err = units.ParseSize(after)
	}
	switch {
	case !ok || err != nil || r.first < 0 && r.last <= 0:
		return nil, errors.New("write 0-99 for the first hundred bytes, 100- for the rest, or -100 for the last hundred")
	case r.last >= 0 && r.last < r.first:
		return nil, errors.New("it ends before it starts")
	}
	return r, nil
}

// within cuts the range to an object's size, as HTTP does. A nil range is all.
func (r *byteRange) within(size int64) (offset, length int64, err error) {
	switch {
	case r == nil:
		return 0, size, nil
	case r.first < 0:
		length = min(r.last, size)
		return size - length, length, nil
	case r.first >= size:
		return 0, 0, fmt.Errorf("--range starts at byte %d, but the object has only %s", r.first, units.FormatCount(size, "byte"))
	case r.last < 0 || r.last >= size:
		return r.first, size - r.first, nil
	}
	return r.first, r.last - r.first + 1, nil
}
