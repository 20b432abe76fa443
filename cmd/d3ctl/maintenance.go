package main

import (
	"context"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/d3store/d3store/internal/app/cli"
	"github.com/d3store/d3store/internal/base/units"
)

func maintenanceCommand(a *app) *cobra.Command {
	var length time.Duration
	start := &cobra.Command{
		Use:   "start NAME...",
		Short: "Keep the blocks of nodes or racks from being rebuilt for a time",
		Long: `Keep the blocks of nodes or racks from being rebuilt for a time, while you work on them.
A stripe that also misses a block outside the maintenance is still repaired.
Running it again sets a new end.`,
		Args:              argCount(1, anyNumber),
		ValidArgsFunction: a.completeNodesAndRacks,
		RunE: a.online(func(ctx context.Context, args []string) error {
			return a.runMaintenanceStart(ctx, args, length)
		}),
	}
	start.Flags().Var(cli.Duration(&length, "1h"), "for", "how long the maintenance lasts")
	stop := &cobra.Command{
		Use:               "stop NAME...",
		Short:             "End the maintenance of nodes or racks",
		Args:              argCount(1, anyNumber),
		ValidArgsFunction: a.completeNodesAndRacks,
		RunE:              a.online(a.runMaintenanceStop),
	}
	return commandGroup("maintenance", "Hold back repair during planned work", start, stop)
}

type maintenanceJSON struct {
	Nodes []string `json:"nodes"`
	// Seconds is 0 when the maintenance has been ended.
	Seconds float64 `json:"seconds"`
}

func (a *app) runMaintenanceStart(ctx context.Context, args []string, length time.Duration) error {
	names, err := parseNames(args)
	if err != nil {
		return err
	}
	if length == 0 {
		return cli.Usagef("--for must be more than 0; `d3ctl maintenance stop` ends a maintenance")
	}
	nodes, err := a.SetMaintenance(ctx, names, length)
	if err != nil {
		return err
	}
	a.say("In maintenance for %s: %s.", units.FormatDuration(length), strings.Join(nodes, ", "))
	a.say("When the work is done, run `d3ctl maintenance stop %s`.", strings.Join(names, " "))
	return a.printJSON(maintenanceJSON{Nodes: nonNil(nodes), Seconds: length.Seconds()})
}

func (a *app) runMaintenanceStop(ctx context.Context, args []string) error {
	names, err := parseNames(args)
	if err != nil {
		return err
	}
	nodes, err := a.SetMaintenance(ctx, names, 0)
	if err != nil {
		return err
	}
	a.say("Out of maintenance: %s.", strings.Join(nodes, ", "))
	return a.printJSON(maintenanceJSON{Nodes: nonNil(nodes)})
}
