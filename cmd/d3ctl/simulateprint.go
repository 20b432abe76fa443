package main

import (
	"fmt"
	"slices"
	"strings"

	"github.com/d3store/d3store/internal/base/units"
	"github.com/d3store/d3store/pkg/placement"
)

// shownRacks keeps the comparison on one screen.
const shownRacks = 16

func (a *app) printSimulation(o simulateOptions, why string, failures [][]string, outcomes []outcome) {
	first := outcomes[0]
	rows := []string{row("Code", fmt.Sprintf("%s: %.2f bytes on disk for each byte stored", first.Code, first.Overhead))}
	if why != "" {
		rows = append(rows, row("Why", sentence(why)))
	}
	lost := strings.Join(first.Failed, ", ")
	if len(failures) > 1 {
		lost = "each node in turn"
	}
	a.table(append(rows,
		row("Layout", sentence(first.Description)),
		row("Safety", sentence(first.Survives)),
		row("Failure", fmt.Sprintf("%s, with %s stored", lost, count(first.StripeCount, "stripe"))))...)
	a.say("")
	a.table(comparison(outcomes, len(failures) > 1)...)
	a.say("\nλ is how far the busiest link of the surviving racks is above their mean. The time\n"+
		"is for %s a node and %s a rack link, if only those links limit it.",
		units.FormatSize(o.nodeBytes), units.FormatRate(float64(o.linkRate)))
	if o.detail {
		a.printDetail(first)
	}
}

// comparison has one column for each outcome.
func comparison(outcomes []outcome, everyNode bool) []string {
	var rows []string
	add := func(label string, cell func(outcome) any) {
		cells := []any{label}
		for _, out := range outcomes {
			cells = append(cells, cell(out))
		}
		rows = append(rows, row(cells...))
	}
	addIfAny := func(label string, blocks func(outcome) int64) {
		if slices.ContainsFunc(outcomes, func(o outcome) bool { return blocks(o) > 0 }) {
			add(label, func(o outcome) any { return commas(blocks(o)) })
		}
	}
	add("Placement", func(o outcome) any { return strings.Replace(string(o.Placement), string(placement.D3), "D³", 1) })
	add("Repair method", func(o outcome) any { return o.RepairMethod })
	add("Fullest node, over the mean", func(o outcome) any { return fmt.Sprintf("+%.1f%%", 100*(o.Fullest-1)) })
	add("Blocks lost", func(o outcome) any { return commas(o.LostBlocks) })
	addIfAny("  for good", func(o outcome) int64 { return o.UnrecoverableBlocks })
	addIfAny("  with no node to rebuild on", func(o outcome) int64 { return o.HomelessBlocks })
	add("Blocks across racks, for each", func(o outcome) any { return fmt.Sprintf("%.2f", o.CrossRackBlocks) })
	add("Imbalance λ", func(o outcome) any { return fmt.Sprintf("%.2f", o.Imbalance) })
	if everyNode {
		add("  for the worst node", func(o outcome) any { return fmt.Sprintf("%.2f", o.WorstImbalance) })
	}
	add("Repair time", func(o outcome) any {
		if o.Seconds == 0 {
			return "-"
		}
		return roughly(o.Seconds)
	})

	add("", func(outcome) any { return "" })
	add("Blocks on each rack's link", func(outcome) any { return "out / in" })
	racks := outcomes[0].Racks
	for i, rack := range racks[:min(len(racks), shownRacks)] {
		add("  "+rack.Rack, func(o outcome) any { return commas(o.Racks[i].UpBlocks) + " / " + commas(o.Racks[i].DownBlocks) })
	}
	if more := len(racks) - shownRacks; more > 0 {
		rows = append(rows, fmt.Sprintf("  … and %s more; --json lists them all.", commas(more)))
	}
	return rows
}

func (a *app) printDetail(out outcome) {
	rows := []string{row("STRIPE", "NODES, IN BLOCK ORDER")}
	for i, nodes := range out.Stripes {
		rows = append(rows, row(i, strings.Join(nodes, " ")))
	}
	a.say("")
	a.table(rows...)

	rows = []string{row("STRIPE", "BLOCK", "TARGET", "READS", "TRANSFERS")}
	for _, r := range out.Repairs {
		var hops []string
		for _, hop := range r.Transfers {
			hops = append(hops, hop[0]+"→"+hop[1])
		}
		rows = append(rows, row(r.Stripe, r.Index, r.Target, strings.Trim(fmt.Sprint(r.Reads), "[]"), strings.Join(hops, " ")))
	}
	a.say("")
	a.table(rows...)
}
