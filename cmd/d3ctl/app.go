package main

import (
	"context"
	"io"

	"github.com/spf13/cobra"

	"github.com/d3store/d3store/internal/app/admin"
	"github.com/d3store/d3store/internal/app/cli"
	"github.com/d3store/d3store/internal/app/transfer"
)

// app is what the verbs share: the global flags, the streams, and the
// connections once a verb has asked for them.
type app struct {
	meta   []string
	secret cli.Secret
	json   bool

	stdin          io.Reader
	stdout, stderr *output

	// Connection is nil until connect is called.
	*admin.Connection
}

// online turns a verb that needs the cluster into a cobra RunE.
func (a *app) online(verb func(ctx context.Context, args []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		secret, err := a.secret.Text()
		if err != nil {
			return err
		}
		if err := a.connect(a.meta, secret); err != nil {
			return err
		}
		return verb(cmd.Context(), args)
	}
}

// connect sets a.Connection. It dials nothing yet.
func (a *app) connect(meta []string, secret string) (err error) {
	a.Connection, err = admin.Connect(meta, secret)
	return err
}

func (a *app) disconnect() {
	if a.Connection != nil {
		a.Close()
	}
}

func (a *app) copier() transfer.Copier { return transfer.Copier{Client: a.Client, Warn: a.warn} }
