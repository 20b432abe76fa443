package main

import (
	"os"
	"slices"

	"github.com/spf13/cobra"

	"github.com/d3store/d3store/internal/app/cli"
	"github.com/d3store/d3store/pkg/datanode"
)

const httpPort = "7480"

func main() {
	err := cli.Execute(cli.SignalContext(), newCommand(), os.Args[1:])
	os.Exit(cli.Report(os.Stderr, "datanode", err))
}

func newCommand() *cobra.Command {
	var config datanode.Config
	var server cli.ServerFlags
	cmd := &cobra.Command{
		Use:   "datanode --id ID --rack RACK --dir DIR",
		Short: "Store the blocks of a d3store cluster",
		Example: `  datanode --id r0n0 --rack r0 --dir /var/lib/d3store/data
  datanode --id r0n0 --rack r0 --dir /disk1/d3 --dir /disk2/d3 --listen 0.0.0.0:7400 \
      --meta host1,host2,host3 --secret-file cluster.secret`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			if err := cli.Require(cmd.Flags(), "id", "rack", "dir"); err != nil {
				return err
			}
			if slices.Contains(config.Dirs, "") {
				return cli.Usagef("a --dir is empty; give each a path")
			}
			config.Secret, err = server.Secret.Text()
			if err != nil {
				return err
			}
			config.Listen = server.Listen
			config.Advertise = server.Advertise
			config.HTTP = server.HTTP
			config.Insecure = server.Insecure
			config.Log = server.Logging.Logger(cmd.ErrOrStderr())
			return cli.Serve(cmd.Context(), config.Log, func() (*datanode.Server, error) {
				return datanode.Start(cmd.Context(), config)
			})
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&config.ID, "id", "", "this node's `ID`, such as r0n0")
	flags.StringVar(&config.Rack, "rack", "", "the `RACK` that it is in, such as r0")
	flags.StringArrayVar(&config.Dirs, "dir", nil, "a `DIR` for blocks; repeat it for each disk")
	flags.Var(cli.Size(&config.Capacity, ""), "capacity", "the most to store; by default, the size of the disks")
	cli.MetaFlag(flags, &config.Meta)
	server.AddAdvertise(flags)
	server.AddFlags(flags, cli.DatanodePort, httpPort)
	return cmd
}
