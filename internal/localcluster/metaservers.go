package localcluster

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"path/filepath"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/d3store/d3store/pkg/meta"
)

// Meta returns the metaservers' addresses, m1's first.
func (c *Cluster) Meta() []string {
	addresses := make([]string, len(c.metas))
	for i, server := range c.metas {
		addresses[i] = server.Address()
	}
	return addresses
}

// HTTPAddress returns where the web page is, if Options.HTTP asked for one.
func (c *Cluster) HTTPAddress() string { return c.metas[0].HTTPAddress() }

func metaID(i int) string { return fmt.Sprintf("m%d", i+1) }

func (c *Cluster) startMetaservers(ctx context.Context) error {
	addresses := slices.Repeat([]string{anyPort}, max(c.options.Metaservers, 1))
	addresses[0] = cmp.Or(c.options.MetaListen, anyPort)
	var peers map[string]string
	if len(addresses) > 1 {
		if err := choosePorts(addresses); err != nil {
			return err
		}
		peers = map[string]string{}
		for i, address := range addresses {
			peers[metaID(i)] = address
		}
	}

	servers := make([]*meta.Server, len(addresses))
	group, ctx := errgroup.WithContext(ctx)
	for i, address := range addresses {
		config := meta.Config{
			ID: metaID(i), Dir: filepath.Join(c.options.Dir, metaID(i)), Listen: address, Peers: peers,
			Secret: c.options.Secret, Log: c.options.Log.With("server", metaID(i)),
		}
		if i == 0 {
			config.HTTP = c.options.HTTP
		}
		group.Go(func() (err error) {
			if servers[i], err = meta.Start(ctx, config); err != nil {
				return fmt.Errorf("start %s: %w", config.ID, err)
			}
			go c.watch(servers[i].Failed(), func(err error) {
				select {
				case c.failed <- fmt.Errorf("%s: %w", config.ID, err):
				default:
				}
			})
			return nil
		})
	}
	err := group.Wait()
	c.metas = slices.DeleteFunc(servers, func(s *meta.Server) bool { return s == nil })
	return err
}

// choosePorts replaces each port 0 with a free one, because the members of a
// group must know each other's before they start.
func choosePorts(addresses []string) error {
	for i, address := range addresses {
		listener, err := net.Listen("tcp", address)
		if err != nil {
			return err
		}
		// Held to the end, so that no two members get the same port.
		defer listener.Close()
		addresses[i] = listener.Addr().String()
	}
	return nil
}
