package main

import (
	"os"

	"github.com/spf13/cobra"

	"github.com/d3store/d3store/internal/app/cli"
	"github.com/d3store/d3store/pkg/s3"
)

const httpPort = "7580"

func main() {
	err := cli.Execute(cli.SignalContext(), newCommand(), os.Args[1:])
	os.Exit(cli.Report(os.Stderr, "s3gateway", err))
}

func newCommand() *cobra.Command {
	var config s3.Config
	var server cli.ServerFlags
	cmd := &cobra.Command{
		Use:   "s3gateway",
		Short: "Serve the objects of a d3store cluster over S3",
		Long:  "Serve the objects of a d3store cluster over S3. It keeps no state, so run as many\nas you like. Clients need a key from `d3ctl key create NAME`.",
		Example: `  s3gateway
  s3gateway --listen :443 --meta host1,host2,host3 --secret-file cluster.secret \
      --tls-cert cert.pem --tls-key key.pem --domain s3.example.org`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			if config.MaxTransfers < 1 {
				return cli.Usagef("--max-transfers must be at least 1")
			}
			config.Secret, err = server.Secret.Text()
			if err != nil {
				return err
			}
			config.Listen = server.Listen
			config.HTTP = server.HTTP
			config.Insecure = server.Insecure
			config.Log = server.Logging.Logger(cmd.ErrOrStderr())
			return cli.Serve(cmd.Context(), config.Log, func() (*s3.Server, error) {
				return s3.Start(config)
			})
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&config.TLSCert, "tls-cert", "", "PEM `FILE` with the certificate for HTTPS")
	flags.StringVar(&config.TLSKey, "tls-key", "", "PEM `FILE` with its private key")
	flags.StringSliceVar(&config.Domains, "domain", nil, "a `NAME` under which BUCKET.NAME addresses a bucket; may be repeated")
	flags.IntVar(&config.MaxTransfers, "max-transfers", 32, "the most objects over 1 MiB to move at once, `N`; others wait")
	cli.MetaFlag(flags, &config.Meta)
	server.AddFlags(flags, cli.S3Port, httpPort)
	return cmd
}
