package main

import (
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/d3store/d3store/internal/app/cli"
	"github.com/d3store/d3store/internal/base/validate"
	"github.com/d3store/d3store/internal/network/transport"
	"github.com/d3store/d3store/pkg/meta"
)

func main() {
	err := cli.Execute(cli.SignalContext(), newCommand(), os.Args[1:])
	os.Exit(cli.Report(os.Stderr, "metaserver", err))
}

func newCommand() *cobra.Command {
	var config meta.Config
	var server cli.ServerFlags
	cmd := &cobra.Command{
		Use:   "metaserver --id ID --dir DIR",
		Short: "Keep a d3store cluster's metadata, and direct its repairs",
		Example: `  metaserver --id m1 --dir /var/lib/d3store/meta
  metaserver --id m1 --dir /var/lib/d3store/meta --listen 0.0.0.0:7300 \
      --peers m1=host1,m2=host2,m3=host3 --secret-file cluster.secret`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			if err := cli.Require(cmd.Flags(), "id", "dir"); err != nil {
				return err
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
			return cli.Serve(cmd.Context(), config.Log, func() (*meta.Server, error) {
				return meta.Start(cmd.Context(), config)
			})
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&config.ID, "id", "", "this member's `ID` in the Raft group, such as m1")
	flags.StringVar(&config.Dir, "dir", "", "the `DIR` that holds the metadata")
	flags.Var(cli.Value(&config.Peers, "ID=HOST:PORT,…", "", parsePeers), "peers", "every member, this one too; without it, a group of one")
	flags.StringVar(&config.Restore, "restore", "", "start from this backup `FILE`")
	server.AddAdvertise(flags)
	server.AddFlags(flags, cli.MetaPort, cli.WebPort)
	flags.Lookup("http").Usage = "address for the web page, health checks and metrics; off unless given"
	return cmd
}

func parsePeers(text string) (map[string]string, error) {
	peers := map[string]string{}
	owners := map[string]string{}
	for _, item := range cli.SplitList(text) {
		id, address, ok := strings.Cut(item, "=")
		if !ok {
			return nil, fmt.Errorf("%q has no id; write each member as m1=HOST:PORT", item)
		}
		id = strings.TrimSpace(id)
		if err := validate.Label("metaserver id", id); err != nil {
			return nil, err
		}
		addresses, err := transport.ParseAddresses(address, cli.MetaPort)
		switch {
		case err != nil:
			return nil, fmt.Errorf("%s: %w", id, err)
		case len(addresses) != 1:
			return nil, fmt.Errorf("%s has %d addresses; give it one, and put commas between members", id, len(addresses))
		case peers[id] != "":
			return nil, fmt.Errorf("%s is listed twice; give each member an id of its own", id)
		case owners[addresses[0]] != "":
			return nil, fmt.Errorf("%s and %s are both at %s; give each an address of its own", owners[addresses[0]], id, addresses[0])
		}
		peers[id] = addresses[0]
		owners[addresses[0]] = id
	}
	return peers, nil
}
