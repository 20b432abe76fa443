package main

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/app/admin"
	"github.com/d3store/d3store/internal/app/cli"
	"github.com/d3store/d3store/internal/app/devdir"
	"github.com/d3store/d3store/internal/app/localcluster"
	"github.com/d3store/d3store/internal/base/units"
)

// maxDevNodes keeps one process within the usual limit on open files.
const maxDevNodes = 256

type devOptions struct {
	dir, listen, http, s3 string
	shape                 devdir.Shape
	layout                api.ApplyLayoutRequest
	logging               cli.Logging
}

func devCommand(a *app) *cobra.Command {
	var o devOptions
	cmd := &cobra.Command{
		Use:   "dev",
		Short: "Run a local cluster that keeps its data",
		Long: `Run a metaserver, racks of datanodes and an S3 gateway in this process, until
Ctrl-C. The other verbs find it with no flags. It remembers its shape, and applies
a layout the first time; --code, --block-size and --placement count only then.`,
		Args: argCount(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := o.fillInShape(cmd.Flags()); err != nil {
				return err
			}
			return a.runDev(cmd.Context(), &o)
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&o.dir, "dir", "d3store-dev", "the `DIR` that keeps the data")
	flags.IntVar(&o.shape.Racks, "racks", 8, "the number of racks, `R`")
	flags.IntVar(&o.shape.Nodes, "nodes", 3, "the number of nodes in each rack, `N`")
	flags.Var(cli.Listen(&o.listen, cli.DefaultMeta, cli.MetaPort), "listen", "the metaserver's address")
	flags.Var(cli.Listen(&o.http, "127.0.0.1:"+cli.WebPort, cli.WebPort), "http", "the web page's address")
	flags.Var(cli.Listen(&o.s3, "127.0.0.1:"+cli.S3Port, cli.S3Port), "s3", "the S3 gateway's address")
	addLayoutFlags(flags, &o.layout)
	o.logging.AddFlag(flags, "error")
	return cmd
}

// fillInShape fills in what the flags leave out from the last run. The cluster
// may grow, but a node that was left out would take its blocks with it.
func (o *devOptions) fillInShape(flags *pflag.FlagSet) error {
	last, found, err := devdir.LoadShape(o.dir)
	if err != nil {
		return err
	}
	if found {
		if !flags.Changed("racks") {
			o.shape.Racks = last.Racks
		}
		if !flags.Changed("nodes") {
			o.shape.Nodes = last.Nodes
		}
	}
	racks := o.shape.Racks
	nodes := o.shape.Nodes
	switch {
	case racks < 1 || nodes < 1 || racks > maxDevNodes/nodes:
		return cli.Usagef("--racks and --nodes must each be at least 1, and make at most %d nodes", maxDevNodes)
	case racks < last.Racks || nodes < last.Nodes:
		return fmt.Errorf("%s holds %s of %s, and cannot shrink; leave out --racks and --nodes, or use another --dir",
			o.dir, units.FormatCount(last.Racks, "rack"), units.FormatCount(last.Nodes, "node"))
	}
	return nil
}

func (a *app) runDev(ctx context.Context, o *devOptions) error {
	if o.s3 == "" {
		return cli.Usagef("--s3 needs an address; a port of 0 takes any free one")
	}
	secret, err := a.secret.Text()
	if err != nil {
		return err
	}
	log := o.logging.Logger(a.stderr)
	return cli.Serve(ctx, log, func() (*localcluster.Cluster, error) {
		cluster, err := localcluster.Start(ctx, localcluster.Options{
			Dir:        o.dir,
			Racks:      slices.Repeat([]int{o.shape.Nodes}, o.shape.Racks),
			MetaListen: o.listen,
			HTTP:       o.http,
			S3:         o.s3,
			Secret:     secret,
			Log:        log,
		})
		if err != nil {
			return nil, err
		}
		if err := a.prepareDev(ctx, o, cluster, secret); err != nil {
			return nil, errors.Join(err, cluster.Close())
		}
		return cluster, nil
	})
}

// prepareDev records the shape of a cluster that has started, applies a layout if it has
// none, and tells the user how to reach it.
func (a *app) prepareDev(ctx context.Context, o *devOptions, cluster *localcluster.Cluster, secret string) error {
	// The nodes have registered, so from now on every run must start them.
	if err := devdir.SaveShape(ctx, o.dir, o.shape); err != nil {
		return err
	}
	if err := a.connect(cluster.Meta(), secret); err != nil {
		return err
	}
	response, _, err := a.ApplyLayout(ctx, &o.layout, admin.LayoutConditions{IfMissing: true})
	if err != nil {
		return err
	}

	meta := cluster.Meta()[0]
	page := "http://" + cluster.HTTPAddress()
	a.say("A cluster of %s of %s is running. Ctrl-C stops it.\n",
		units.FormatCount(o.shape.Racks, "rack"), units.FormatCount(o.shape.Nodes, "node"))
	a.table(row("Data", a.displayName(o.dir)), row("Metaserver", meta), row("Web page", page), row("S3", cluster.S3URL()),
		row("Layout", layoutTitle(response.Layout)))
	if len(response.Layout.GetNodes()) < o.shape.Racks*o.shape.Nodes {
		a.say("\nSome nodes are not in the layout; `d3ctl layout apply` spreads the data over them.")
	}
	a.say("\nIn another terminal, try:")
	if meta != cli.DefaultMeta {
		a.say("  export D3_META=%s", meta)
	}
	a.say("  d3ctl put FILE files/\n  d3ctl key create NAME    # for S3 clients\n  d3ctl status\n  d3ctl fail-node %s --wait", localcluster.NodeID(0, 0))
	return a.printJSON(map[string]any{
		"dir":   o.dir,
		"meta":  meta,
		"http":  page,
		"s3":    cluster.S3URL(),
		"racks": o.shape.Racks,
		"nodes": o.shape.Nodes,
	})
}
