package main

import (
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/units"
)

func repairCommand(a *app) *cobra.Command {
	setPaused := func(name, short, done string, paused bool) *cobra.Command {
		return &cobra.Command{
			Use: name, Short: short, Args: takes(0, 0),
			RunE: a.online(func(ctx context.Context, _ []string) error {
				if _, err := a.admin.PauseRepair(ctx, &api.PauseRepairRequest{Paused: paused}); err != nil {
					return err
				}
				a.say("%s", done)
				return a.emit(map[string]bool{"paused": paused})
			}),
		}
	}
	return family("repair", "Watch, pause and resume repair, migration and drain",
		&cobra.Command{
			Use: "status", Short: "Show progress, time left, and the traffic on each rack's link", Args: takes(0, 0),
			RunE: a.online(func(ctx context.Context, _ []string) error {
				status, err := a.status(ctx)
				if err != nil {
					return err
				}
				a.printRepair(status.Repair)
				a.printWarnings(status.Warnings)
				return a.emit(repairToJSON(status.Repair))
			}),
		},
		setPaused("pause", "Stop moving and rebuilding blocks", "Paused. Lost blocks stay lost until `d3ctl repair resume`.", true),
		setPaused("resume", "Go on after a pause", "Resumed.", false),
	)
}

type repairJSON struct {
	Paused         bool       `json:"paused"`
	Running        int64      `json:"running"`
	Queued         int64      `json:"queued"`
	Waiting        int64      `json:"waiting"`
	Stuck          int64      `json:"stuck"`
	DoneBytes      int64      `json:"done_bytes"`
	LeftBytes      int64      `json:"left_bytes"`
	BytesPerSecond float64    `json:"bytes_per_second"`
	SecondsLeft    float64    `json:"seconds_left"`
	Imbalance      float64    `json:"imbalance"`
	Links          []linkJSON `json:"links"`
	Rebuilt        tally      `json:"rebuilt"`
	Moved          tally      `json:"moved"`
	LastError      string     `json:"last_error"`
}

type linkJSON struct {
	rackTraffic
	UpBytesPerSecond   float64 `json:"up_bytes_per_second"`
	DownBytesPerSecond float64 `json:"down_bytes_per_second"`
	Surviving          bool    `json:"surviving"`
}

func repairToJSON(r *api.RepairStatus) repairJSON {
	out := repairJSON{
		Paused: r.GetPaused(), Running: r.GetRunning(), Queued: r.GetQueued(), Waiting: r.GetWaiting(), Stuck: r.GetStuck(),
		DoneBytes: r.GetDoneBytes(), LeftBytes: r.GetLeftBytes(), BytesPerSecond: r.GetBytesPerSecond(),
		SecondsLeft: r.GetSecondsLeft(), Imbalance: r.GetImbalance(), Links: []linkJSON{},
		Rebuilt: tallyOf(r.GetRebuilt()), Moved: tallyOf(r.GetMoved()), LastError: r.GetLastError(),
	}
	for _, l := range r.GetLinks() {
		out.Links = append(out.Links, linkJSON{rackTraffic{l.Rack, l.UpBytes, l.DownBytes}, l.UpBytesPerSecond, l.DownBytesPerSecond, l.Surviving})
	}
	return out
}

func isBusy(r *api.RepairStatus) bool { return r.GetRunning()+r.GetQueued() > 0 }

func repairSummary(r *api.RepairStatus) string {
	var parts []string
	add := func(applies bool, format string, args ...any) {
		if applies {
			parts = append(parts, fmt.Sprintf(format, args...))
		}
	}
	add(r.GetPaused(), "paused")
	add(isBusy(r), "%s to go (%s)", count(r.GetRunning()+r.GetQueued(), "stripe"), units.FormatSize(r.GetLeftBytes()))
	add(isBusy(r) && !r.GetPaused() && r.GetSecondsLeft() > 0, "about %s left", roughly(r.GetSecondsLeft()))
	add(r.GetWaiting() > 0, "%s waiting for a down node or repair-after", count(r.GetWaiting(), "stripe"))
	add(r.GetStuck() > 0, "%s stuck", count(r.GetStuck(), "stripe"))
	add(len(parts) == 0, "idle")
	return strings.Join(parts, ", ")
}

func (a *app) printRepair(r *api.RepairStatus) {
	rows := []string{row("Repair", repairSummary(r))}
	if total := r.GetDoneBytes() + r.GetLeftBytes(); isBusy(r) && total > 0 {
		rows = append(rows, row("Progress", fmt.Sprintf("|%s| %s of %s, at %s", bar(r.DoneBytes, total, 20),
			units.FormatSize(r.DoneBytes), units.FormatSize(total), units.FormatRate(r.BytesPerSecond))))
	}
	if r.GetLastError() != "" {
		rows = append(rows, row("Last error", a.shown(r.LastError)))
	}
	a.table(append(rows, row("Rebuilt", tallyOf(r.GetRebuilt()).String()), row("Moved", tallyOf(r.GetMoved()).String()))...)

	rows = []string{row("RACK", "OUT", "IN", "OUT NOW", "IN NOW")}
	var carried int64
	for _, l := range r.GetLinks() {
		carried += l.UpBytes
		rows = append(rows, row(l.Rack, units.FormatSize(l.UpBytes), units.FormatSize(l.DownBytes),
			units.FormatRate(l.UpBytesPerSecond), units.FormatRate(l.DownBytesPerSecond)))
	}
	if carried > 0 {
		a.say("\nRack links in the latest burst of work, with imbalance λ = %.2f:", r.Imbalance)
		a.table(rows...)
	}
}
