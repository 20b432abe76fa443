package main

import (
	"fmt"
	"maps"
	"slices"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/app/admin"
	"github.com/d3store/d3store/internal/base/units"
)

func describeAmount(amount admin.Amount) string {
	return fmt.Sprintf("%s (%s); %s crossed racks",
		units.FormatCount(amount.Blocks, "block"), units.FormatSize(amount.Bytes), units.FormatSize(amount.CrossRackBytes))
}

func (a *app) printRebuilt(w admin.Work) {
	a.say("Rebuilt %s (%s) in %s.", units.FormatCount(w.Blocks, "block"), units.FormatSize(w.Bytes), formatSeconds(w.Seconds))
	if w.Bytes > 0 {
		a.say("%s crossed racks: %.2f bytes for each byte lost, with imbalance λ = %.2f.",
			units.FormatSize(w.CrossRackBytes), w.CrossRackRatio(), w.Imbalance)
	}
}

func (a *app) printMoved(w admin.Work) {
	a.say("Moved %s (%s) in %s; %s crossed racks.",
		units.FormatCount(w.Blocks, "block"), units.FormatSize(w.Bytes), formatSeconds(w.Seconds), units.FormatSize(w.CrossRackBytes))
}

// movement is what a change will move.
type movement struct {
	DryRun bool           `json:"dry_run"`
	Blocks int64          `json:"blocks"`
	Bytes  int64          `json:"bytes"`
	Nodes  []nodeMovement `json:"nodes"`
}

type nodeMovement struct {
	ID            string `json:"id"`
	LeavingBytes  int64  `json:"leaving_bytes"`
	ArrivingBytes int64  `json:"arriving_bytes"`
}

func movementOf(m *api.Movement, dryRun bool) movement {
	out := movement{DryRun: dryRun, Blocks: m.GetBlocks(), Bytes: m.GetBytes(), Nodes: []nodeMovement{}}
	ids := slices.Collect(maps.Keys(m.GetLeavingBytes()))
	ids = slices.AppendSeq(ids, maps.Keys(m.GetArrivingBytes()))
	slices.Sort(ids)
	for _, id := range slices.Compact(ids) {
		out.Nodes = append(out.Nodes, nodeMovement{
			ID:            id,
			LeavingBytes:  m.LeavingBytes[id],
			ArrivingBytes: m.ArrivingBytes[id],
		})
	}
	return out
}

func (a *app) printMovement(m movement) {
	amount := fmt.Sprintf("%s (%s)", units.FormatCount(m.Blocks, "block"), units.FormatSize(m.Bytes))
	if !m.DryRun {
		if m.Blocks > 0 {
			a.say("%s will move; `d3ctl repair status` shows the progress.", amount)
		}
		return
	}
	if len(m.Nodes) > 0 {
		rows := []string{row("NODE", "LEAVING", "ARRIVING")}
		for _, node := range m.Nodes {
			rows = append(rows, row(node.ID, units.FormatSize(node.LeavingBytes), units.FormatSize(node.ArrivingBytes)))
		}
		a.table(rows...)
	}
	a.say("%s would move. This was a dry run: nothing has changed.", amount)
}
