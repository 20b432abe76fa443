package main

import (
	"github.com/spf13/cobra"

	"github.com/d3store/d3store/internal/app/transfer"
	"github.com/d3store/d3store/internal/network/transport"
)

func secretCommand(a *app) *cobra.Command {
	var out string
	cmd := &cobra.Command{
		Use:   "secret",
		Short: "Print a new cluster secret",
		Args:  argCount(0, 0),
		RunE: func(*cobra.Command, []string) error {
			secret := transport.NewSecret()
			if out == "" || out == "-" {
				a.say("%s", secret)
				return a.printJSON(map[string]string{"secret": secret})
			}
			created, err := transfer.CreateOnce(out, secret+"\n")
			if err != nil {
				return err
			}
			if created {
				a.say("Wrote a new secret to %s.", a.displayName(out))
			} else {
				a.say("%s exists, and is left as it is.", a.displayName(out))
			}
			return a.printJSON(map[string]any{"file": out, "created": created})
		},
	}
	cmd.Flags().StringVar(&out, "out", "", "write it to `FILE`, for its owner alone, unless that exists")
	return cmd
}
