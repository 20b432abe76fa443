package main

import (
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/app/admin"
	"github.com/d3store/d3store/internal/base/units"
)

func repairCommand(a *app) *cobra.Command {
	setPaused := func(name, short, done string, paused bool) *cobra.Command {
		return &cobra.Command{
			Use:   name,
			Short: short,
			Args:  argCount(0, 0),
			RunE: a.online(func(ctx context.Context, _ []string) error {
				if _, err := a.Admin.PauseRepair(ctx, &api.PauseRepairRequest{Paused: paused}); err != nil {
					return err
				}
				a.say("%s", done)
				return a.printJSON(map[string]bool{"paused": paused})
			}),
		}
	}
	return commandGroup("repair", "Watch, pause and resume repair, migration and drain",
		&cobra.Command{
			Use:   "status",
			Short: "Show progress, time left, and the traffic on each rack's link",
			Args:  argCount(0, 0),
			RunE: a.online(func(ctx context.Context, _ []string) error {
				status, err := a.CountedStatus(ctx)
				if err != nil {
					return err
				}
				a.printRepair(status.Repair)
				a.printWarnings(status.Warnings)
				return a.printJSON(repairToJSON(status.Repair))
			}),
		},
		setPaused("pause", "Stop moving and rebuilding blocks", "Paused. Lost blocks stay lost until `d3ctl repair resume`.", true),
		setPaused("resume", "Go on after a pause", "Resumed.", false),
	)
}

type repairJSON struct {
	Paused         bool         `json:"paused"`
	Running        int64        `json:"running"`
	Queued         int64        `json:"queued"`
	Waiting        int64        `json:"waiting"`
	Stuck          int64        `json:"stuck"`
	DoneBytes      int64        `json:"done_bytes"`
	LeftBytes      int64        `json:"left_bytes"`
	BytesPerSecond float64      `json:"bytes_per_second"`
	SecondsLeft    float64      `json:"seconds_left"`
	Imbalance      float64      `json:"imbalance"`
	Links          []linkJSON   `json:"links"`
	Rebuilt        admin.Amount `json:"rebuilt"`
	Moved          admin.Amount `json:"moved"`
	LastError      string       `json:"last_error"`
}

type linkJSON struct {
	admin.RackTraffic
	UpBytesPerSecond   float64 `json:"up_bytes_per_second"`
	DownBytesPerSecond float64 `json:"down_bytes_per_second"`
	Surviving          bool    `json:"surviving"`
}

func repairToJSON(r *api.RepairStatus) repairJSON {
	out := repairJSON{
		Paused:         r.GetPaused(),
		Running:        r.GetRunning(),
		Queued:         r.GetQueued(),
		Waiting:        r.GetWaiting(),
		Stuck:          r.GetStuck(),
		DoneBytes:      r.GetDoneBytes(),
		LeftBytes:      r.GetLeftBytes(),
		BytesPerSecond: r.GetBytesPerSecond(),
		SecondsLeft:    r.GetSecondsLeft(),
		Imbalance:      r.GetImbalance(),
		Links:          []linkJSON{},
		Rebuilt:        admin.AmountOf(r.GetRebuilt()),
		Moved:          admin.AmountOf(r.GetMoved()),
		LastError:      r.GetLastError(),
	}
	for _, l := range r.GetLinks() {
		out.Links = append(out.Links, linkJSON{
			RackTraffic: admin.RackTraffic{
				Rack:      l.Rack,
				UpBytes:   l.UpBytes,
				DownBytes: l.DownBytes,
			},
			UpBytesPerSecond:   l.UpBytesPerSecond,
			DownBytesPerSecond: l.DownBytesPerSecond,
			Surviving:          l.Surviving,
		})
	}
	return out
}

func repairSummary(r *api.RepairStatus) string {
	var parts []string
	add := func(applies bool, format string, args ...any) {
		if applies {
			parts = append(parts, fmt.Sprintf(format, args...))
		}
	}
	add(r.GetPaused(), "paused")
	add(admin.IsBusy(r), "%s to go (%s)", units.FormatCount(r.GetRunning()+r.GetQueued(), "stripe"), units.FormatSize(r.GetLeftBytes()))
	add(admin.IsBusy(r) && !r.GetPaused() && r.GetSecondsLeft() > 0, "about %s left", formatSeconds(r.GetSecondsLeft()))
	add(r.GetWaiting() > 0, "%s waiting for a down node or repair-after", units.FormatCount(r.GetWaiting(), "stripe"))
	add(r.GetStuck() > 0, "%s stuck", units.FormatCount(r.GetStuck(), "stripe"))
	add(len(parts) == 0, "idle")
	return strings.Join(parts, ", ")
}

func (a *app) printRepair(r *api.RepairStatus) {
	rows := []string{row("Repair", repairSummary(r))}
	if total := r.GetDoneBytes() + r.GetLeftBytes(); admin.IsBusy(r) && total > 0 {
		rows = append(rows, row("Progress", fmt.Sprintf("|%s| %s of %s, at %s", drawBar(r.DoneBytes, total, 20),
			units.FormatSize(r.DoneBytes), units.FormatSize(total), units.FormatRate(r.BytesPerSecond))))
	}
	if r.GetLastError() != "" {
		rows = append(rows, row("Last error", a.displayName(r.LastError)))
	}
	rows = append(rows,
		row("Rebuilt", describeAmount(admin.AmountOf(r.GetRebuilt()))),
		row("Moved", describeAmount(admin.AmountOf(r.GetMoved()))))
	a.table(rows...)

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
