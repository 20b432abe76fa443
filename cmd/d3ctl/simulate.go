package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/d3store/d3store/internal/app/cli"
	"github.com/d3store/d3store/internal/app/localcluster"
	"github.com/d3store/d3store/internal/app/simulate"
	"github.com/d3store/d3store/internal/base/units"
	"github.com/d3store/d3store/pkg/codec"
	"github.com/d3store/d3store/pkg/placement"
	"github.com/d3store/d3store/pkg/repair"
)

const (
	maxSimulatedNodes   = 10_000
	maxSimulatedStripes = 10_000_000
	maxDetailedStripes  = 500_000
)

type simulateOptions struct {
	racks, nodes int
	topology     []int
	code         codec.Code
	stripes      int
	fail         string
	placement    placement.Method
	method       repair.Method
	detail       bool
	linkRate     int64
	nodeBytes    int64
}

func simulateCommand(a *app) *cobra.Command {
	var o simulateOptions
	cmd := &cobra.Command{
		Use:   "simulate (--racks R --nodes N | --topology 3,3,4,5)",
		Short: "Plan a cluster: what it survives, and what a repair costs",
		Long: `Run the cluster's own placement and repair planner with no cluster, and show the
result beside random placement. Nodes are named r0n0, r0n1 and so on.`,
		Example: `  d3ctl simulate --racks 8 --nodes 3 --code rs-6-3
  d3ctl simulate --topology 3,3,4,5 --fail all --link-speed 10Gbit --node-size 16TB`,
		Args: argCount(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			if cmd.Flags().Changed("stripes") && (o.stripes < 1 || o.stripes > maxSimulatedStripes) {
				return cli.Usagef("--stripes must be from 1 to %s", units.FormatNumber(maxSimulatedStripes))
			}
			return a.runSimulate(cmd.Context(), o)
		},
	}
	flags := cmd.Flags()
	flags.IntVar(&o.racks, "racks", 0, "the number of racks, `R`")
	flags.IntVar(&o.nodes, "nodes", 0, "the number of nodes in each rack, `N`")
	flags.Var(cli.Value(&o.topology, "N,N,…", "", parseTopology), "topology", "the number of nodes in each rack, if they differ")
	flags.Var(cli.Value(&o.code, "CODE", "", codec.Parse), "code", "such as rs-6-3 or lrc-4-2-1; by default, one that suits the cluster")
	flags.IntVar(&o.stripes, "stripes", 0, "store `N` stripes; by default, one period of the D³ layout")
	flags.StringVar(&o.fail, "fail", localcluster.NodeID(0, 0), "the `ID` of the node to lose; several with commas, or all for each in turn")
	flags.Var(cli.Value(&o.placement, "METHOD", string(placement.D3), placement.ParseMethod), "placement", "d3, random or hash")
	flags.Var(cli.Value(&o.method, "METHOD", string(repair.Aggregate), repair.ParseMethod), "repair-method", "aggregate or plain")
	flags.BoolVar(&o.detail, "detail", false, "also list every stripe's nodes and every repair")
	flags.Var(cli.Value(&o.linkRate, "RATE", "10Gbit", units.ParseRate), "link-speed", "what each rack's link gives to repair, each way")
	flags.Var(cli.Size(&o.nodeBytes, "8TB"), "node-size", "the bytes that a node holds")
	return cmd
}

func parseTopology(text string) ([]int, error) {
	var sizes []int
	for _, field := range strings.Fields(strings.ReplaceAll(text, ",", " ")) {
		size, err := strconv.Atoi(field)
		if err != nil || size < 1 || size > maxSimulatedNodes {
			return nil, fmt.Errorf("%q is not a number of nodes; write one for each rack, like 3,3,4,5", field)
		}
		sizes = append(sizes, size)
	}
	if len(sizes) == 0 {
		return nil, errors.New("write a number of nodes for each rack, like 3,3,4,5")
	}
	return sizes, nil
}

// cluster returns the nodes that the flags describe.
func (o simulateOptions) cluster() ([]placement.Node, error) {
	sizes := o.topology
	switch {
	case sizes != nil && (o.racks != 0 || o.nodes != 0):
		return nil, cli.Usagef("give --topology, or --racks and --nodes, but not both")
	case sizes == nil && (o.racks < 1 || o.nodes < 1):
		return nil, cli.Usagef("describe the cluster, as in --racks 8 --nodes 3 or --topology 3,3,4,5")
	case sizes == nil:
		sizes = slices.Repeat([]int{o.nodes}, min(o.racks, maxSimulatedNodes+1))
	}
	var nodes []placement.Node
	for i, size := range sizes {
		if size > maxSimulatedNodes-len(nodes) {
			return nil, cli.Usagef("simulate takes at most %s nodes", units.FormatNumber(maxSimulatedNodes))
		}
		for j := range size {
			nodes = append(nodes, placement.Node{ID: localcluster.NodeID(i, j), Rack: localcluster.RackID(i)})
		}
	}
	return nodes, nil
}

// failures returns the sets of nodes to lose, one set at a time.
func (o simulateOptions) failures(nodes []placement.Node) ([][]string, error) {
	ids := cli.SplitList(strings.ToLower(o.fail))
	if slices.Equal(ids, []string{"all"}) {
		if o.detail {
			return nil, cli.Usagef("--detail lists the repairs of one failure; name its nodes with --fail")
		}
		var each [][]string
		for _, node := range nodes {
			each = append(each, []string{node.ID})
		}
		return each, nil
	}
	if len(ids) == 0 {
		ids = []string{nodes[0].ID}
	}
	for _, id := range ids {
		if !slices.ContainsFunc(nodes, func(node placement.Node) bool { return node.ID == id }) {
			return nil, cli.Usagef("there is no node %q; they run from %s to %s", id, nodes[0].ID, nodes[len(nodes)-1].ID)
		}
	}
	slices.Sort(ids)
	return [][]string{slices.Compact(ids)}, nil
}

func (a *app) runSimulate(ctx context.Context, o simulateOptions) error {
	if o.linkRate <= 0 || o.nodeBytes <= 0 {
		return cli.Usagef("--link-speed and --node-size must be more than 0")
	}
	if o.detail && o.stripes > maxDetailedStripes {
		return cli.Usagef("--detail lists at most %s stripes", units.FormatNumber(maxDetailedStripes))
	}
	nodes, err := o.cluster()
	if err != nil {
		return err
	}
	failures, err := o.failures(nodes)
	if err != nil {
		return err
	}
	var why string
	if o.code == (codec.Code{}) {
		o.code, why, err = placement.ChooseCode(nodes)
		if err != nil {
			return err
		}
	}
	scenario := simulate.Scenario{
		Nodes:     nodes,
		Code:      o.code,
		Stripes:   o.stripes,
		Failures:  failures,
		NodeBytes: o.nodeBytes,
		LinkRate:  o.linkRate,
		Detail:    o.detail,
	}
	asked := simulate.Variant{Placement: o.placement, Repair: o.method}
	variants := []simulate.Variant{asked}
	if !a.json {
		variants = asked.WithBaselines()
	}
	var outcomes []simulate.Outcome
	// The layout search cannot be interrupted, and takes seconds on a large cluster.
	err = cli.RunInterruptibly(ctx, func() (err error) {
		outcomes, err = simulate.Run(ctx, scenario, variants)
		return err
	})
	if err != nil {
		return err
	}
	if !a.json {
		a.printSimulation(o, why, failures, outcomes)
	}
	return a.printJSON(outcomes[0])
}
