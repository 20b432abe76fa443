package admin

import (
	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/network/leader"
	"github.com/d3store/d3store/internal/network/transport"
	"github.com/d3store/d3store/pkg/client"
)

// Connection has the clients of one cluster.
type Connection struct {
	Pool   *transport.Pool
	Leader *leader.Conn
	Admin  api.AdminClient
	Client *client.Client
}

// Connect returns a Connection, which the caller must Close. It dials nothing yet, so a
// verb can still refuse its arguments at once.
func Connect(meta []string, secret string) (*Connection, error) {
	secrets, err := transport.ParseSecrets(secret)
	if err != nil {
		return nil, err
	}
	store, err := client.New(client.Config{Meta: meta, Secret: secret})
	if err != nil {
		return nil, err
	}
	pool := transport.NewPool(secrets)
	conn := leader.New(meta, pool)
	return &Connection{Pool: pool, Leader: conn, Admin: api.NewAdminClient(conn), Client: store}, nil
}

// Close drops the connections.
func (c *Connection) Close() {
	_ = c.Client.Close() // It only drops connections.
	c.Pool.Close()
}
