package main

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/app/admin"
	"github.com/d3store/d3store/internal/app/cli"
	"github.com/d3store/d3store/internal/base/units"
	"github.com/d3store/d3store/pkg/codec"
	"github.com/d3store/d3store/pkg/placement"
)

func layoutCommand(a *app) *cobra.Command {
	show := &cobra.Command{
		Use:   "show",
		Short: "Show the layout of each code in use",
		Args:  argCount(0, 0),
		RunE:  a.online(func(ctx context.Context, _ []string) error { return a.runLayoutShow(ctx) }),
	}
	return commandGroup("layout", "Choose the code, and spread stripes over the nodes", layoutApplyCommand(a), show, layoutUndoCommand(a))
}

type layoutOptions struct {
	request    api.ApplyLayoutRequest
	waiting    waitFlags
	conditions admin.LayoutConditions
}

func layoutApplyCommand(a *app) *cobra.Command {
	var o layoutOptions
	cmd := &cobra.Command{
		Use:   "apply",
		Short: "Lay out over the registered nodes, and move blocks to match",
		Long: `Lay out over the registered nodes, and move blocks to match. Run it once to begin,
and again after adding nodes. A flag that is left out keeps what the cluster has.
Another code affects new writes only.`,
		Args: argCount(0, 0),
		RunE: a.online(func(ctx context.Context, _ []string) error { return a.runLayoutApply(ctx, &o) }),
	}
	flags := cmd.Flags()
	addLayoutFlags(flags, &o.request)
	flags.BoolVar(&o.request.DryRun, "dry-run", false, "show what would move, and change nothing")
	o.waiting.add(flags, "every block has moved")
	flags.UintVar(&o.conditions.Nodes, "wait-for-nodes", 0, "first wait until `N` nodes are up, for 5m or --timeout")
	flags.BoolVar(&o.conditions.IfMissing, "if-missing", false, "do nothing if the cluster has a layout")
	return cmd
}

func layoutUndoCommand(a *app) *cobra.Command {
	var dryRun bool
	var waiting waitFlags
	cmd := &cobra.Command{
		Use:   "undo",
		Short: "Put back the layout from before the latest change",
		Long:  "Put back the layout from before the latest change.\nOnly the blocks that have moved since then move again. The code and the block size stay.",
		Args:  argCount(0, 0),
		RunE: a.online(func(ctx context.Context, _ []string) error {
			response, err := a.UndoLayout(ctx, dryRun)
			if err != nil {
				return err
			}
			return a.reportLayoutChange(ctx, response, dryRun, waiting)
		}),
	}
	cmd.Flags().BoolVar(&dryRun, "dry-run", false, "show what would move, and change nothing")
	waiting.add(cmd.Flags(), "every block has moved")
	return cmd
}

// addLayoutFlags adds the flags that describe a layout. They are parsed here, so that a
// mistake is reported as wrong usage even with no cluster.
func addLayoutFlags(flags *pflag.FlagSet, request *api.ApplyLayoutRequest) {
	flags.Var(cli.Value(&request.Code, "CODE", "", func(text string) (string, error) {
		code, err := codec.Parse(text)
		return code.String(), err
	}), "code", "such as rs-6-3 or lrc-4-2-1; by default, one that suits the cluster")
	flags.Var(cli.Value(&request.BlockBytes, "SIZE", "", func(text string) (int64, error) {
		size, err := units.ParseSize(text)
		if err == nil && size == 0 {
			err = errors.New("a block must hold something; try 16MiB")
		}
		return size, err
	}), "block-size", "the most bytes in one block, such as 16MiB")
	flags.Var(cli.Value(&request.Placement, "METHOD", "", func(text string) (string, error) {
		method, err := placement.ParseMethod(text)
		return string(method), err
	}), "placement", "d3, or a baseline: random or hash")
}

// applied is the JSON of layout apply and layout undo, beside a movement or work.
type applied struct {
	Layout layoutJSON `json:"layout"`
	Why    string     `json:"why"`
}

type appliedMovement struct {
	applied
	movement
}

type appliedWork struct {
	applied
	admin.Work
}

func appliedOf(response *api.ApplyLayoutResponse) applied {
	return applied{Layout: layoutToJSON(response.Layout), Why: response.Why}
}

func (a *app) runLayoutApply(ctx context.Context, o *layoutOptions) error {
	o.conditions.Timeout = o.waiting.timeout
	response, changed, err := a.ApplyLayout(ctx, &o.request, o.conditions)
	if err != nil {
		return err
	}
	if changed {
		return a.reportLayoutChange(ctx, response, o.request.DryRun, o.waiting)
	}
	a.say("The cluster has a layout already, so nothing has changed.")
	a.printLayout(response.Layout, response.Why)
	if o.request.DryRun || !o.waiting.wait {
		return a.reportPlannedMoves(response, o.request.DryRun)
	}
	return a.printJSON(appliedWork{appliedOf(response), admin.Work{Racks: []admin.RackTraffic{}}})
}

// reportLayoutChange prints a new layout and what it will move, or waits and prints what it has moved.
func (a *app) reportLayoutChange(ctx context.Context, response *api.ApplyLayoutResponse, dryRun bool, waiting waitFlags) error {
	a.printLayout(response.Layout, response.Why)
	if dryRun || !waiting.wait {
		return a.reportPlannedMoves(response, dryRun)
	}
	done, err := a.wait(ctx, admin.MigrationGoal(response.Moved, nil), waiting)
	if err != nil {
		return err
	}
	if done.Blocks > 0 {
		a.printMoved(done)
	} else {
		a.say("No block had to move.")
	}
	return a.printJSON(appliedWork{appliedOf(response), done})
}

func (a *app) reportPlannedMoves(response *api.ApplyLayoutResponse, dryRun bool) error {
	planned := movementOf(response.Movement, dryRun)
	a.printMovement(planned)
	return a.printJSON(appliedMovement{appliedOf(response), planned})
}

func (a *app) runLayoutShow(ctx context.Context) error {
	response, err := a.Admin.ListLayouts(ctx, &api.ListLayoutsRequest{})
	if err != nil {
		return err
	}
	if len(response.Layouts) == 0 {
		a.say("There is no layout yet; start the datanodes, then run `d3ctl layout apply`.")
	}
	layouts := []layoutJSON{}
	for i, layout := range response.Layouts {
		if i > 0 {
			a.say("")
		}
		use := "old stripes only"
		if layout.Current {
			use = "new writes use this layout"
		}
		rows := []string{row("Stripes", units.FormatNumber(layout.Stripes)+"; "+use)}
		for j, rack := range racksOf(layout.Nodes) {
			label := ""
			if j == 0 {
				label = "Racks"
			}
			rows = append(rows, row(label, rack))
		}
		a.printLayout(layout, "", rows...)
		layouts = append(layouts, layoutToJSON(layout))
	}
	return a.printJSON(layouts)
}

// racksOf writes one line for each rack, from nodes that are sorted by rack.
func racksOf(nodes []*api.Node) []string {
	var lines []string
	for i, node := range nodes {
		if i == 0 || node.Rack != nodes[i-1].Rack {
			lines = append(lines, node.Rack+":")
		}
		lines[len(lines)-1] += " " + node.Id
	}
	return lines
}

func layoutTitle(l *api.Layout) string {
	return fmt.Sprintf("%s, %s placement, blocks of up to %s", l.GetCode(), l.GetPlacement(), units.FormatSize(l.GetBlockBytes()))
}

func (a *app) printLayout(l *api.Layout, why string, more ...string) {
	rows := []string{row("Layout", layoutTitle(l)), row("", sentence(l.GetDescription()))}
	if why != "" {
		rows = append(rows, row("Why", sentence(strings.TrimSpace(why))))
	}
	rows = append(rows, row("Safety", sentence(l.GetSurvives())))
	rows = append(rows, more...)
	a.table(rows...)
}

type layoutJSON struct {
	Code         string       `json:"code"`
	Placement    string       `json:"placement"`
	BlockBytes   int64        `json:"block_bytes"`
	Current      bool         `json:"current"`
	Slots        int64        `json:"slots"`
	Stripes      int64        `json:"stripes"`
	SurvivesRack bool         `json:"survives_rack"`
	Survives     string       `json:"survives"`
	Description  string       `json:"description"`
	Nodes        []layoutNode `json:"nodes"`
}

type layoutNode struct {
	ID            string `json:"id"`
	Rack          string `json:"rack"`
	CapacityBytes int64  `json:"capacity_bytes"`
}

func layoutToJSON(l *api.Layout) layoutJSON {
	out := layoutJSON{
		Code:         l.GetCode(),
		Placement:    l.GetPlacement(),
		BlockBytes:   l.GetBlockBytes(),
		Current:      l.GetCurrent(),
		Slots:        l.GetSlots(),
		Stripes:      l.GetStripes(),
		SurvivesRack: l.GetSurvivesRack(),
		Survives:     l.GetSurvives(),
		Description:  l.GetDescription(),
		Nodes:        []layoutNode{},
	}
	for _, node := range l.GetNodes() {
		out.Nodes = append(out.Nodes, layoutNode{ID: node.Id, Rack: node.Rack, CapacityBytes: node.CapacityBytes})
	}
	return out
}
