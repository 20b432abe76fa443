package main

import (
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/level"
	"github.com/d3store/d3store/internal/base/stripeinfo"
	"github.com/d3store/d3store/internal/base/units"
)

func statusCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:   "status",
		Short: "Show the cluster's health and its nodes",
		Long:  "Show the cluster's health and its nodes.\nThe exit status is 0 whenever the cluster answers, whatever its health.",
		Args:  argCount(0, 0),
		RunE: a.online(func(ctx context.Context, _ []string) error {
			status, err := a.CountedStatus(ctx)
			if err != nil {
				return err
			}
			a.printStatus(status)
			return a.printJSON(statusToJSON(status))
		}),
	}
}

type statusJSON struct {
	Health  string     `json:"health"`
	Leader  string     `json:"leader"`
	Nodes   []nodeJSON `json:"nodes"`
	Stripes struct {
		Total      int64 `json:"total"`
		Degraded   int64 `json:"degraded"`
		Misplaced  int64 `json:"misplaced"`
		Unreadable int64 `json:"unreadable"`
	} `json:"stripes"`
	Summary           string      `json:"summary"`
	Warnings          []string    `json:"warnings"`
	Cluster           string      `json:"cluster"`
	Objects           int64       `json:"objects"`
	ObjectBytes       int64       `json:"object_bytes"`
	DeadBytes         int64       `json:"dead_bytes"`
	SmallStripes      int64       `json:"small_stripes"`
	Layout            *layoutJSON `json:"layout,omitempty"`
	Repair            repairJSON  `json:"repair"`
	UnreadableStripes []string    `json:"unreadable_stripes"`
	Surveying         bool        `json:"surveying"`
	Frozen            bool        `json:"frozen"`
	Level             uint32      `json:"level"`
}

type nodeJSON struct {
	ID            string   `json:"id"`
	Rack          string   `json:"rack"`
	State         string   `json:"state"`
	Blocks        int64    `json:"blocks"`
	Bytes         int64    `json:"bytes"`
	Address       string   `json:"address"`
	CapacityBytes int64    `json:"capacity_bytes"`
	FreeBytes     int64    `json:"free_bytes"`
	Alive         bool     `json:"alive"`
	Full          bool     `json:"full"`
	InLayout      bool     `json:"in_layout"`
	Auditing      bool     `json:"auditing"`
	Drained       bool     `json:"drained"`
	FailedDirs    []string `json:"failed_dirs"`
	TrashBytes    int64    `json:"trash_bytes"`
}

func statusToJSON(s *api.StatusResponse) statusJSON {
	out := statusJSON{
		Health:            s.Health,
		Leader:            s.Leader,
		Nodes:             []nodeJSON{},
		Summary:           s.Summary,
		Warnings:          nonNil(s.Warnings),
		Cluster:           s.Cluster,
		Objects:           s.Objects,
		ObjectBytes:       s.ObjectBytes,
		DeadBytes:         s.DeadBytes,
		SmallStripes:      s.SmallStripes,
		Repair:            repairToJSON(s.Repair),
		UnreadableStripes: []string{},
		Surveying:         s.Surveying,
		Frozen:            s.Frozen,
		Level:             level.Stated(s.Level),
	}
	out.Stripes.Total = s.Stripes.GetTotal()
	out.Stripes.Degraded = s.Stripes.GetDegraded()
	out.Stripes.Misplaced = s.Stripes.GetMisplaced()
	out.Stripes.Unreadable = s.Stripes.GetUnreadable()
	for _, n := range s.Nodes {
		out.Nodes = append(out.Nodes, nodeJSON{
			ID:            n.Id,
			Rack:          n.Rack,
			State:         n.State,
			Blocks:        n.Blocks,
			Bytes:         n.Bytes,
			Address:       n.Address,
			CapacityBytes: n.CapacityBytes,
			FreeBytes:     n.FreeBytes,
			Alive:         n.Alive,
			Full:          n.Full,
			InLayout:      n.InLayout,
			Auditing:      n.Auditing,
			Drained:       n.Drained,
			FailedDirs:    nonNil(n.FailedDirs),
			TrashBytes:    n.TrashBytes,
		})
	}
	for _, id := range s.UnreadableStripes {
		out.UnreadableStripes = append(out.UnreadableStripes, stripeinfo.FormatID(id))
	}
	if s.Layout != nil {
		out.Layout = new(layoutToJSON(s.Layout))
	}
	return out
}

func (a *app) printStatus(s *api.StatusResponse) {
	stripes := fmt.Sprintf("%s: %s degraded, %s misplaced, %s unreadable", units.FormatNumber(s.Stripes.GetTotal()),
		units.FormatNumber(s.Stripes.GetDegraded()), units.FormatNumber(s.Stripes.GetMisplaced()), units.FormatNumber(s.Stripes.GetUnreadable()))
	if s.Surveying {
		stripes += " (still counting)"
	}
	rows := []string{row("Health", s.Health+": "+s.Summary), row("Leader", s.Leader)}
	if s.Layout != nil {
		rows = append(rows, row("Layout", layoutTitle(s.Layout)), row("", sentence(s.Layout.Survives)))
	}
	rows = append(rows,
		row("Objects", fmt.Sprintf("%s (%s)", units.FormatNumber(s.Objects), units.FormatSize(s.ObjectBytes))),
		row("Stripes", stripes),
		row("Repair", repairSummary(s.Repair)))
	a.table(rows...)

	if len(s.Nodes) > 0 {
		rows = []string{row("RACK", "NODE", "STATE", "BLOCKS", "STORED", "FREE", "ADDRESS", "")}
		for _, n := range s.Nodes {
			free := "-"
			if n.Alive {
				free = units.FormatSize(n.FreeBytes)
			}
			rows = append(rows, row(n.Rack, n.Id, n.State, units.FormatNumber(n.Blocks), units.FormatSize(n.Bytes), free,
				a.displayName(n.Address), a.displayName(nodeNotes(n, s.Layout != nil))))
		}
		a.say("")
		a.table(rows...)
	}
	// Last, where a long list of nodes cannot scroll them away.
	a.printWarnings(s.Warnings)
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
	note(len(n.FailedDirs) > 0, "lost "+strings.Join(n.FailedDirs, " "))
	note(n.TrashBytes > 0, units.FormatSize(n.TrashBytes)+" in the trash")
	return strings.Join(notes, ", ")
}
