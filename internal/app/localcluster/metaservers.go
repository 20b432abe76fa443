package localcluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"path/filepath"

	"golang.org/x/sync/errgroup"

	"github.com/d3store/d3store/pkg/meta"
)

// member is one metaserver. It keeps its address when it is stopped and started again,
// since the other servers know it by that.
type member struct {
	address string
	// Either the server runs, or held keeps other programs from taking its port.
	server *meta.Server
	held   net.Listener
}

// hold listens at the member's address, and hangs up on every caller.
func (m *member) hold() error {
	listener, err := net.Listen("tcp", m.address)
	if err != nil {
		return err
	}
	m.held = listener
	m.address = listener.Addr().String()
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			_ = conn.Close() // Nothing was written.
		}
	}()
	return nil
}

// MetaID names metaserver i, counting from 0.
func MetaID(i int) string { return fmt.Sprintf("m%d", i+1) }

// MetaDir returns the directory of metaserver i.
func (c *Cluster) MetaDir(i int) string { return filepath.Join(c.options.Dir, MetaID(i)) }

// Meta returns the metaservers' addresses, m1's first.
func (c *Cluster) Meta() []string {
	c.mu.Lock()
	defer c.mu.Unlock()
	addresses := make([]string, len(c.members))
	for i, m := range c.members {
		addresses[i] = m.address
	}
	return addresses
}

// HTTPAddress returns where the web page is, if Options.HTTP asked for one.
func (c *Cluster) HTTPAddress() string {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.members[0].server.HTTPAddress()
}

func (c *Cluster) startMetaservers(ctx context.Context) error {
	c.members = []*member{{address: cmp.Or(c.options.MetaListen, anyPort)}}
	for len(c.members) < c.options.Metaservers {
		c.members = append(c.members, &member{address: anyPort})
	}
	// The members of a group must know each other's ports before they start.
	if len(c.members) > 1 {
		for _, m := range c.members {
			if err := m.hold(); err != nil {
				return err
			}
		}
	}
	group, ctx := errgroup.WithContext(ctx)
	for i := range c.members {
		group.Go(func() error { return c.StartMeta(ctx, i, "") })
	}
	return group.Wait()
}

func (c *Cluster) metaConfig(i int, backup string) meta.Config {
	addresses := c.Meta()
	config := meta.Config{
		ID:      MetaID(i),
		Dir:     c.MetaDir(i),
		Listen:  addresses[i],
		Restore: backup,
		Secret:  c.options.Secret,
		Log:     c.options.Log.With("server", MetaID(i)),
	}
	if i == 0 {
		config.HTTP = c.options.HTTP
	}
	if len(addresses) > 1 {
		config.Peers = map[string]string{}
		for j, address := range addresses {
			config.Peers[MetaID(j)] = address
		}
	}
	return config
}

// StartMeta starts metaserver i, which is stopped. If backup names a file, it restores that.
func (c *Cluster) StartMeta(ctx context.Context, i int, backup string) error {
	config := c.metaConfig(i, backup)
	m := c.members[i]
	c.mu.Lock()
	held := m.held
	m.held = nil
	c.mu.Unlock()
	if held != nil {
		_ = held.Close() // If the port is still taken, the start says so.
	}
	server, err := meta.Start(ctx, config)
	c.mu.Lock()
	defer c.mu.Unlock()
	if err != nil {
		if held != nil {
			err = errors.Join(err, m.hold())
		}
		return fmt.Errorf("start %s: %w", config.ID, err)
	}
	m.server = server
	m.address = server.Address()
	go c.watch(server.Failed(), func(err error) {
		select {
		case c.failed <- fmt.Errorf("%s: %w", config.ID, err):
		default:
		}
	})
	return nil
}

// StopMeta stops metaserver i, and leaves its directory as it is.
func (c *Cluster) StopMeta(i int) error {
	m := c.members[i]
	c.mu.Lock()
	server := m.server
	m.server = nil
	c.mu.Unlock()
	if server == nil {
		return fmt.Errorf("%s is not running", MetaID(i))
	}
	err := server.Close()
	c.mu.Lock()
	defer c.mu.Unlock()
	return errors.Join(err, m.hold())
}

// takeMetaservers returns each member's server or held port, for the caller to close.
// It is called with mu held.
func (c *Cluster) takeMetaservers() (open []io.Closer) {
	for _, m := range c.members {
		if m.server != nil {
			open = append(open, m.server)
		}
		if m.held != nil {
			open = append(open, m.held)
		}
	}
	return open
}
