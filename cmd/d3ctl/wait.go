package main

import (
	"context"
	"time"

	"github.com/spf13/pflag"

	"github.com/d3store/d3store/internal/app/admin"
	"github.com/d3store/d3store/internal/app/cli"
)

// waitFlags are the flags of a verb that sets blocks moving.
type waitFlags struct {
	wait    bool
	timeout time.Duration
}

func (w *waitFlags) add(flags *pflag.FlagSet, until string) {
	flags.BoolVar(&w.wait, "wait", false, "wait until "+until+", and report the traffic")
	flags.Var(cli.Duration(&w.timeout, ""), "timeout", "with --wait, fail after this long; the work goes on")
}

// wait shows a progress bar until the goal is reached, and returns the work that it took.
func (a *app) wait(ctx context.Context, goal admin.Goal, flags waitFlags) (admin.Work, error) {
	bar := a.bytesBar(goal.Label, 0)
	defer bar.End()
	return a.Wait(ctx, goal, flags.timeout, admin.Observer{Progress: bar.Set, Warn: a.warn})
}
