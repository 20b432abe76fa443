package client

import (
	"context"
	"strings"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/network/leader"
	"github.com/d3store/d3store/internal/network/stripeio"
	"github.com/d3store/d3store/internal/network/transport"
)

// Config says how to reach a cluster.
type Config struct {
	// Meta has the address of each metaserver. One that is running is enough.
	Meta []string
	// Secret holds the cluster's secrets, one a line, if it has any.
	Secret string
}

// Client is a connection to a cluster.
type Client struct {
	pool    *transport.Pool
	meta    api.ObjectsClient
	stripes *stripeio.Client
	packer  *packer
}

// New returns a client. It connects on first use.
func New(config Config) (*Client, error) {
	addresses, err := transport.ParseAddresses(strings.Join(config.Meta, ","), leader.DefaultPort)
	if err != nil {
		return nil, &matched{err, ErrInvalid}
	}
	secrets, err := transport.ParseSecrets(config.Secret)
	if err != nil {
		return nil, &matched{err, ErrInvalid}
	}
	pool := transport.NewPool(secrets)
	conn := leader.New(addresses, pool)
	stripes := stripeio.New(conn, pool)
	return &Client{pool: pool, meta: api.NewObjectsClient(conn), stripes: stripes, packer: newPacker(stripes)}, nil
}

// Close ends the connections, and any calls on them.
func (c *Client) Close() error {
	c.packer.close()
	c.pool.Close()
	return nil
}

// AccessKey is a key that `d3ctl key create` made. The library does not enforce
// its limits: they are for a gateway to apply.
type AccessKey struct {
	Name, Secret string
	// Buckets is empty if the key is good for all.
	Buckets  []string
	ReadOnly bool
}

// AccessKey returns the key with an id.
func (c *Client) AccessKey(ctx context.Context, id string) (AccessKey, error) {
	response, err := c.meta.GetAccessKey(ctx, &api.GetAccessKeyRequest{Id: strings.ToValidUTF8(id, "?")})
	key := response.GetKey()
	return AccessKey{Name: key.GetName(), Secret: key.GetSecret(), Buckets: key.GetBuckets(), ReadOnly: key.GetReadOnly()}, public(err)
}
