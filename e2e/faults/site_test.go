//go:build netns

package faults

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/e2e/internal/loopdisk"
	"github.com/d3store/d3store/e2e/internal/rig"
	"github.com/d3store/d3store/e2e/internal/testbed"
	"github.com/d3store/d3store/pkg/client"
	"github.com/d3store/d3store/pkg/codec"
)

const (
	secret      = "a secret that only turns TLS on in the fault run"
	metaservers = 3
	gateways    = 2
)

type shape struct {
	code         string
	racks, nodes int
	blockSize    string
}

func (s shape) nodeIDs() (ids []string) {
	for rack := range s.racks {
		for node := range s.nodes {
			ids = append(ids, rig.NodeID(rack, node))
		}
	}
	return ids
}

// Each code survives the loss of nodeLanes nodes, and has a node to spare.
var shapes = []shape{
	{"rs-6-3", 5, 2, "64KiB"},
	{"rs-3-2", 4, 2, "96KiB"},
	{"lrc-4-2-1", 5, 2, "64KiB"},
	{"rs-2-2", 3, 2, "320KiB"}, // Its stripes have more than one row.
	{"rs-4-2", 3, 3, "64KiB"},  // It has no spare rack.
}

// The waits are so short that repair, compaction and deletion never rest, and that
// leases and graces run out in the middle of operations.
var settings = [][2]string{
	{"repair-after", "1s"},
	{"delete-grace", "2s"},
	{"lease-time", "3s"},
	{"compact-after", "1s"},
	{"upload-expiry", "15s"},
	{"scrub-every", "15s"},
}

// site is the cluster, with each server on a node of its own.
type site struct {
	*rig.Cluster
	bed      *testbed.Bed
	code     codec.Code
	gateways []*rig.Process
	key      rig.Key
	// loopDisks has the disk that can fall sick, for each datanode that has one.
	loopDisks map[string]*loopdisk.Disk
}

func startSite(tb testing.TB, shape shape, dir string) *site {
	code, err := codec.Parse(shape.code)
	rig.Must(tb, err)
	racks := rig.Even(shape.racks, shape.nodes)
	s := &site{bed: testbed.New(tb, append(slices.Clone(racks), metaservers+gateways)), code: code}
	dirs := s.mountLoopDisks(tb, shape, dir)
	others := 0 // The bed's last rack is for the servers that are not datanodes.
	host := func(id string) rig.Host {
		if !strings.HasPrefix(id, "r") {
			id, others = fmt.Sprintf("r%dn%d", len(racks), others), others+1
		}
		return s.bed.Host(id)
	}
	s.Cluster = rig.Start(tb, rig.Options{
		Racks: racks, Metaservers: metaservers, Secret: secret, Host: host,
		Dir: dir, Dirs: dirs, NodeFlags: loopdisk.SameCapacity(),
	})
	s.Ctl("layout", "apply", "--code", shape.code, "--block-size", shape.blockSize)
	for _, setting := range settings {
		s.set(setting[0], setting[1])
	}
	s.Ctl("mb", rig.Bucket)
	s.key = s.NewKey("faults")
	for range gateways {
		s.gateways = append(s.gateways, s.AddGateway())
	}
	return s
}

func (s *site) set(name, value string) {
	retryOrFail(s.TB, name+" to be set", func(ctx context.Context) error {
		_, err := s.Admin.SetConfig(ctx, &api.SetConfigRequest{Name: name, Value: value})
		return err
	})
}

func (s *site) newClient(meta ...string) *client.Client {
	c, err := client.New(client.Config{Meta: meta, Secret: secret})
	rig.Must(s.TB, err)
	return c
}

func (s *site) servers() []*rig.Process { return slices.Concat(s.Metas, s.Nodes, s.gateways) }

func (s *site) expectRunning(servers ...*rig.Process) {
	for _, p := range servers {
		if !p.Running() {
			log := p.Log()
			s.TB.Errorf("%s exited by itself with %d:\n%s", p.ID, p.Wait(), log[max(len(log)-2000, 0):])
		}
	}
}

// stop is a planned stop. A server that has only just been started may not be
// handling the signal yet.
func (s *site) stop(p *rig.Process) {
	const endedBySignal = -1
	p.Signal(syscall.SIGTERM)
	if code := p.Wait(); code != 0 && code != endedBySignal {
		s.TB.Errorf("%s exited with %d on SIGTERM", p.ID, code)
	}
}

func (s *site) restore(node string) {
	retryOrFail(s.TB, node+" to be restored", func(ctx context.Context) error {
		_, err := s.Admin.RestoreNode(ctx, &api.RestoreNodeRequest{Id: node})
		return err
	})
}

// stripes returns the live stripes, and the nodes that hold their blocks.
func (s *site) stripes(ctx context.Context) (stripes []*api.Stripe, nodes map[string]*api.Node, err error) {
	nodes = map[string]*api.Node{}
	for after := uint64(0); ; {
		page, err := s.Admin.ListStripes(ctx, &api.ListStripesRequest{After: after})
		if err != nil {
			return nil, nil, err
		}
		for _, node := range page.Nodes {
			nodes[node.Id] = node
		}
		if stripes, after = append(stripes, page.Stripes...), page.Next; after == 0 {
			return stripes, nodes, nil
		}
	}
}

// blockCopy names one block file on one node.
type blockCopy struct{ node, file string }

func copyOf(stripe *api.Stripe, index int) blockCopy {
	block := stripe.Blocks[index]
	return blockCopy{block.Node, fmt.Sprintf("%016x-%02d-%x", stripe.Id, index, block.Epoch)}
}
