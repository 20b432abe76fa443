package rig

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/network/leader"
	"github.com/d3store/d3store/internal/network/transport"
	"github.com/d3store/d3store/internal/testkit/await"
	"github.com/d3store/d3store/pkg/client"
)

// Options describes a cluster. Nodes are r<i>n<j>, and metaservers m1, m2, ….
type Options struct {
	// Racks has the number of nodes in each rack.
	Racks []int
	// Metaservers is 1 if left out.
	Metaservers int
	// Secret turns TLS on.
	Secret string
	// NodeFlags are given to every datanode.
	NodeFlags []string
	// Host places each server by its id; nil is Loopback for all.
	Host func(id string) Host
	// Dir holds every server's files and log; empty is a folder that goes with the test.
	Dir string
	// Dirs gives some servers, by id, other directories than a folder in Dir. A datanode
	// may have several.
	Dirs map[string][]string
	// Programs is what each new Process starts with.
	Programs string
}

// Even returns the Racks of a cluster whose racks are alike.
func Even(racks, nodes int) []int { return slices.Repeat([]int{nodes}, racks) }

// Cluster is a running cluster of separate processes.
type Cluster struct {
	TB    testing.TB
	Dir   string
	Metas []*Process
	Nodes []*Process
	// SecretFile is what the servers and Ctl are given, if there is a secret.
	SecretFile string
	// CtlPrograms is the folder that Ctl takes d3ctl from; empty is the one that Main built.
	CtlPrograms string
	// Client and Admin call from the test's own process.
	Client *client.Client
	Admin  api.AdminClient

	options Options
	all     []*Process
	seeds   uint64
}

// Start starts a cluster that ends with the test, and returns once every node is up. It
// applies no layout.
func Start(tb testing.TB, options Options) *Cluster {
	tb.Helper()
	c := &Cluster{TB: tb, Dir: options.Dir, options: options}
	if c.Dir == "" {
		c.Dir = tb.TempDir()
	}
	tb.Cleanup(c.cleanUp)
	if options.Secret != "" {
		c.SecretFile = filepath.Join(c.Dir, "secret")
		Must(tb, os.WriteFile(c.SecretFile, []byte(options.Secret), 0o600))
	}
	var peers []string
	for i := range cmp.Or(options.Metaservers, 1) {
		meta := c.NewProcess("metaserver", fmt.Sprintf("m%d", i+1))
		c.Metas = append(c.Metas, meta)
		peers = append(peers, meta.ID+"="+meta.Address)
	}
	for _, meta := range c.Metas {
		meta.Flags = append(meta.Flags, "--peers", strings.Join(peers, ","))
		meta.Start()
	}
	c.connect()
	c.Status() // Datanodes that start before there is a leader only burn CPU.
	for rack, nodes := range options.Racks {
		for node := range nodes {
			c.AddNode(rack, node)
		}
	}
	c.WaitUp()
	return c
}

func (c *Cluster) connect() {
	secrets, err := transport.ParseSecrets(c.options.Secret)
	Must(c.TB, err)
	pool := transport.NewPool(secrets)
	c.TB.Cleanup(pool.Close)
	c.Admin = api.NewAdminClient(leader.New(c.MetaAddresses(), pool))
	c.Client, err = client.New(client.Config{Meta: c.MetaAddresses(), Secret: c.options.Secret})
	Must(c.TB, err)
	c.TB.Cleanup(func() { Must(c.TB, c.Client.Close()) })
}

// NewProcess returns a server with a directory and an address of its own. It is
// not started, and in neither Metas nor Nodes.
func (c *Cluster) NewProcess(program, id string) *Process {
	name := fmt.Sprintf("%s-%d", id, len(c.all))
	p := &Process{
		ID:      id,
		Dir:     filepath.Join(c.Dir, name),
		Host:    Loopback,
		tb:      c.TB,
		program: program,
		logPath: filepath.Join(c.Dir, name+".log"),
	}
	p.Programs = c.options.Programs
	if dirs := c.options.Dirs[id]; len(dirs) > 0 {
		p.Dir = dirs[0]
		p.MoreDirs = dirs[1:]
	}
	if c.options.Host != nil {
		p.Host = c.options.Host(id)
	}
	p.Address = p.Host.FreeAddress(c.TB)
	if c.SecretFile != "" {
		p.Flags = []string{"--secret-file", c.SecretFile}
	}
	c.all = append(c.all, p)
	return p
}

// NewNode is NewProcess for a datanode of this cluster.
func (c *Cluster) NewNode(id, rack string) *Process {
	p := c.NewProcess("datanode", id)
	p.Rack = rack
	p.Flags = slices.Concat(p.Flags, []string{"--meta", strings.Join(c.MetaAddresses(), ",")}, c.options.NodeFlags)
	return p
}

// NodeID returns the id that Start and AddNode give a datanode.
func NodeID(rack, node int) string { return fmt.Sprintf("r%dn%d", rack, node) }

// AddNode starts one more datanode.
func (c *Cluster) AddNode(rack, node int) *Process {
	p := c.NewNode(NodeID(rack, node), fmt.Sprintf("r%d", rack))
	c.Nodes = append(c.Nodes, p)
	p.Start()
	return p
}

// MetaAddresses returns the address of each of Metas.
func (c *Cluster) MetaAddresses() []string {
	var addresses []string
	for _, meta := range c.Metas {
		addresses = append(addresses, meta.Address)
	}
	return addresses
}

// Server returns the datanode or metaserver with an id.
func (c *Cluster) Server(id string) *Process {
	c.TB.Helper()
	for _, p := range slices.Concat(c.Nodes, c.Metas) {
		if p.ID == id {
			return p
		}
	}
	c.TB.Fatalf("there is no server %q", id)
	return nil
}

// Rack returns the datanodes of a rack.
func (c *Cluster) Rack(rack string) []*Process {
	return slices.DeleteFunc(slices.Clone(c.Nodes), func(p *Process) bool { return p.Rack != rack })
}

// Leader returns the metaserver that leads.
func (c *Cluster) Leader() *Process { return c.Server(c.Status().Leader) }

// Status returns a status whose counts are complete.
func (c *Cluster) Status() *api.StatusResponse {
	c.TB.Helper()
	return c.WaitFor("a status", func(*api.StatusResponse) bool { return true })
}

// WaitFor returns the first complete status that is accepted.
func (c *Cluster) WaitFor(what string, accept func(*api.StatusResponse) bool) (status *api.StatusResponse) {
	c.TB.Helper()
	await.NoError(c.TB, func() (err error) {
		ctx, cancel := context.WithTimeout(context.Background(), Timeout)
		defer cancel()
		status, err = c.Admin.Status(ctx, &api.StatusRequest{})
		if err != nil {
			return fmt.Errorf("waiting for %s: %w", what, err)
		}
		if status.Surveying || !accept(status) {
			return fmt.Errorf("waiting for %s: %s %v; stripes {%v}; %d running, %d queued, %d stuck; %s",
				what, status.Summary, status.Warnings, status.Stripes,
				status.Repair.Running, status.Repair.Queued, status.Repair.Stuck, status.Repair.LastError)
		}
		return nil
	})
	return status
}

// WaitUp waits until every running datanode has joined and checked its blocks.
func (c *Cluster) WaitUp() {
	c.TB.Helper()
	// The leader may still be going by the node's last run.
	for _, p := range c.Nodes {
		await.NoError(c.TB, func() error {
			if p.Running() && !p.Joined() {
				return fmt.Errorf("%s has not joined; its log is:\n%s", p.ID, p.Log())
			}
			return nil
		})
	}
	c.WaitFor("the nodes to be up", func(status *api.StatusResponse) bool {
		return !slices.ContainsFunc(status.Nodes, func(n *api.NodeStatus) bool {
			return c.Server(n.Id).Running() && (!n.Alive || n.Auditing)
		})
	})
}

// WaitHealed waits until every stripe is whole and no work is left.
func (c *Cluster) WaitHealed() *api.StatusResponse {
	c.TB.Helper()
	return c.WaitFor("the cluster to heal", func(status *api.StatusResponse) bool {
		return status.Health == "ok" && status.Repair.Running+status.Repair.Queued == 0
	})
}

// cleanUp kills every process, and fails the test if one has crashed. After a failure it
// shows the end of each log.
func (c *Cluster) cleanUp() {
	for _, p := range c.all {
		p.Kill()
		log := p.Log()
		if p.crashed() {
			c.TB.Errorf("%s crashed:\n%s", p.ID, log)
		} else if c.TB.Failed() && strings.Count(log, "\n") > 1 {
			c.TB.Logf("the log of %s ends:\n%s", p.ID, log[max(len(log)-1500, 0):])
		}
	}
}
