package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/diskstate"
	"github.com/d3store/d3store/internal/base/units"
)

func statusCommand(a *app) *cobra.Command {
	var check bool
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show the cluster's health and its nodes",
		Long:  "Show the cluster's health and its nodes.\nWithout --check, the exit status is 0 whenever the cluster answers, whatever its health.",
		Args:  argCount(0, 0),
		RunE:  a.online(func(ctx context.Context, _ []string) error { return a.runStatus(ctx, check) }),
	}
	cmd.Flags().BoolVar(&check, "check", false, "exit 1 if the health is not ok, or there is a warning")
	return cmd
}

func (a *app) runStatus(ctx context.Context, check bool) error {
	status, err := a.CountedStatus(ctx)
	if err != nil {
		return err
	}
	a.printStatus(status)
	if err := a.printJSON(statusToJSON(status)); err != nil {
		return err
	}
	if check {
		return checkStatus(status)
	}
	return nil
}

// checkStatus returns an error if the health is not ok, or there is a warning.
func checkStatus(s *api.StatusResponse) error {
	var problems []string
	if s.Health != "ok" {
		problems = append(problems, "the health is "+s.Health)
	}
	if len(s.Warnings) > 0 {
		problems = append(problems, "status has "+units.FormatCount(len(s.Warnings), "warning"))
	}
	if len(problems) == 0 {
		return nil
	}
	return errors.New(strings.Join(problems, ", and "))
}

// isFromOldLeader reports whether a status is from a leader of the first release, which
// says nothing of writes, metaservers or disks.
func isFromOldLeader(s *api.StatusResponse) bool { return s.Level == 0 }

// survivesOf says what the weakest data survives. A leader of the first release speaks
// only for the layout.
func survivesOf(s *api.StatusResponse) string { return cmp.Or(s.Survives, s.Layout.GetSurvives()) }

func (a *app) printStatus(s *api.StatusResponse) {
	a.table(overviewRows(s)...)
	if len(s.Nodes) > 0 {
		a.say("")
		a.printNodes(s)
	}
	// Last, where a long list of nodes cannot scroll them away.
	a.printWarnings(s.Warnings)
}

func overviewRows(s *api.StatusResponse) []string {
	rows := []string{row("Health", s.Health+": "+s.Summary)}
	switch {
	case s.Writable:
		rows = append(rows, row("Writes", "accepted"))
	case !isFromOldLeader(s):
		rows = append(rows, row("Writes", "refused"))
	}
	rows = append(rows, row("Leader", s.Leader))
	if others := otherMetaservers(s); others != "" {
		rows = append(rows, row("Others", others))
	}
	if s.Layout != nil {
		rows = append(rows, row("Layout", layoutTitle(s.Layout)), row("Safety", sentence(survivesOf(s))))
	}
	stripes := fmt.Sprintf("%s: %s degraded, %s misplaced, %s unreadable", units.FormatNumber(s.Stripes.GetTotal()),
		units.FormatNumber(s.Stripes.GetDegraded()), units.FormatNumber(s.Stripes.GetMisplaced()), units.FormatNumber(s.Stripes.GetUnreadable()))
	if s.Surveying {
		stripes += " (still counting)"
	}
	return append(rows,
		row("Objects", fmt.Sprintf("%s (%s)", units.FormatNumber(s.Objects), units.FormatSize(s.ObjectBytes))),
		row("Stripes", stripes),
		row("Repair", repairSummary(s.Repair)))
}

// otherMetaservers lists those that do not lead, each with its state.
func otherMetaservers(s *api.StatusResponse) string {
	var others []string
	for _, m := range s.Metaservers {
		if m.Id != s.Leader {
			others = append(others, m.Id+" "+m.State)
		}
	}
	return strings.Join(others, ", ")
}

func (a *app) printNodes(s *api.StatusResponse) {
	rows := []string{row("RACK", "NODE", "STATE", "BLOCKS", "STORED", "FREE", "DISKS", "ADDRESS", "")}
	for _, n := range s.Nodes {
		free := "-"
		if n.Alive {
			free = units.FormatSize(n.FreeBytes)
		}
		rows = append(rows, row(n.Rack, n.Id, n.State, units.FormatNumber(n.Blocks), units.FormatSize(n.Bytes), free, soundDisks(n),
			a.displayName(n.Address), a.displayName(nodeNotes(n, s.Layout != nil))))
	}
	a.table(rows...)
}

// soundDisks says how many of a node's disks are not sick, as in "3/4", or "-" if that is not known.
func soundDisks(n *api.NodeStatus) string {
	if !n.Alive || len(n.Disks) == 0 {
		return "-"
	}
	sound := 0
	for _, disk := range n.Disks {
		if !diskstate.IsSick(disk.State) {
			sound++
		}
	}
	return fmt.Sprintf("%d/%d", sound, len(n.Disks))
}

func (a *app) printWarnings(warnings []string) {
	if len(warnings) > 0 {
		a.say("")
	}
	for _, warning := range warnings {
		a.say("Warning: %s", a.displayName(warning))
	}
}

func nodeNotes(n *api.NodeStatus, hasLayout bool) string {
	var notes []string
	note := func(applies bool, text string) {
		if applies {
			notes = append(notes, text)
		}
	}
	note(n.State == "failed" && n.Alive, "running")
	note(n.State == "draining" && !n.Alive, "silent")
	note(n.Drained, "drained")
	note(n.Full, "full")
	note(hasLayout && !n.InLayout && n.State != "draining", "not in the layout")
	note(n.MaintenanceNanos > 0, "in maintenance for "+formatSeconds(time.Duration(n.MaintenanceNanos).Seconds()))
	for _, disk := range n.Disks {
		note(n.Alive && diskstate.IsSick(disk.State), disk.Path+" "+diskstate.Name(disk.State))
	}
	// A datanode of the first release names only the disks that it has lost.
	note(len(n.Disks) == 0 && len(n.FailedDirs) > 0, "lost "+strings.Join(n.FailedDirs, " "))
	note(n.TrashBytes > 0, units.FormatSize(n.TrashBytes)+" in the trash")
	return strings.Join(notes, ", ")
}
