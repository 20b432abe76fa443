package main

import (
	"context"
	"io"

	"github.com/spf13/cobra"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/app/cli"
	"github.com/d3store/d3store/internal/network/leader"
	"github.com/d3store/d3store/internal/network/transport"
	"github.com/d3store/d3store/pkg/client"
)

// app is what the verbs share: the global flags, the streams, and the
// connections once a verb has asked for them.
type app struct {
	meta   []string
	secret cli.Secret
	json   bool

	stdin          io.Reader
	stdout, stderr *output

	pool   *transport.Pool
	leader *leader.Conn
	admin  api.AdminClient
	client *client.Client
}

// online turns a verb that needs the cluster into a cobra RunE.
func (a *app) online(verb func(ctx context.Context, args []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		secret, err := a.secret.Text()
		if err == nil {
			err = a.connect(a.meta, secret)
		}
		if err != nil {
			return err
		}
		return verb(cmd.Context(), args)
	}
}

// connect dials nothing yet, so a verb can still refuse its arguments at once.
func (a *app) connect(meta []string, secret string) error {
	secrets, err := transport.ParseSecrets(secret)
	if err != nil {
		return err
	}
	a.pool = transport.NewPool(secrets)
	a.leader = leader.New(meta, a.pool)
	a.admin = api.NewAdminClient(a.leader)
	a.client, err = client.New(client.Config{Meta: meta, Secret: secret})
	return err
}

func (a *app) disconnect() {
	if a.client != nil {
		_ = a.client.Close() // It only drops connections.
	}
	if a.pool != nil {
		a.pool.Close()
	}
}
