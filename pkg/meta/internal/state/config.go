package state

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/rackrule"
	"github.com/d3store/d3store/internal/base/stripeinfo"
	"github.com/d3store/d3store/pkg/codec"
	"github.com/d3store/d3store/pkg/meta/internal/record"
	"github.com/d3store/d3store/pkg/placement"
	"github.com/d3store/d3store/pkg/repair"
)

// ClusterConfig is the part of the state that changes rarely and is read all the time.
// Nothing in it is ever modified: a change makes a new one.
type ClusterConfig struct {
	ClusterID string
	// Origin tells this Raft group from any other. It is the first ClusterID that
	// the group had, so a restore leaves it as it is.
	Origin string
	// Revision differs for every ClusterConfig.
	Revision uint64
	// Version is what a Reshape must name.
	Version uint64
	// Level is the cluster's. Migrating is set while records are rewritten for it.
	Level     uint32
	Migrating bool
	Frozen    bool
	Nodes     map[string]*api.Node
	Layouts   map[string]*Layout
	// Current is the layout of new writes, or nil.
	Current  *Layout
	Settings Settings
}

// Layout is a stored layout, decoded.
type Layout struct {
	*placement.Layout
	Record *record.Layout
}

// loadConfig reads the config from the tables. To save decoding, it takes unchanged layouts
// from previous, which may be nil.
func (tx *Tx) loadConfig(previous *ClusterConfig) *ClusterConfig {
	cluster := tx.Cluster()
	config := &ClusterConfig{
		ClusterID: cluster.Id, Origin: cmp.Or(cluster.Origin, cluster.Id),
		Revision: cluster.AppliedIndex, Version: cluster.ShapeVersion, Frozen: cluster.Frozen,
		Level: cluster.Format, Migrating: cluster.Migration != nil,
		Nodes: map[string]*api.Node{}, Layouts: map[string]*Layout{}, Settings: settingsFrom(cluster.Settings),
	}
	for _, value := range tx.scan(nodesTable, nil, nil) {
		node := &api.Node{}
		tx.decode(nodesTable, value, node)
		config.Nodes[node.Id] = node
	}
	for _, value := range tx.scan(layoutsTable, nil, nil) {
		layout := &Layout{Record: &record.Layout{}}
		tx.decode(layoutsTable, value, layout.Record)
		code := layout.Record.Code
		if previous != nil && previous.Layouts[code] != nil && bytes.Equal(previous.Layouts[code].Record.Placement, layout.Record.Placement) {
			layout.Layout = previous.Layouts[code].Layout
		} else {
			layout.Layout = tx.decodeLayout(layout.Record)
		}
		config.Layouts[code] = layout
	}
	config.Current = config.Layouts[cluster.CurrentCode]
	return config
}

func (tx *Tx) decodeLayout(stored *record.Layout) *placement.Layout {
	layout, err := placement.Unmarshal(stored.Placement)
	if err != nil {
		tx.noteError(fmt.Errorf("the layout of %s: %w", stored.Code, err))
	}
	return layout
}

// Planner returns a planner that may write to the nodes that are in service, up,
// and approved by accepts.
func (c *ClusterConfig) Planner(accepts func(*api.Node) bool) *repair.Cluster {
	nodes := make([]repair.Node, 0, len(c.Nodes))
	for _, node := range c.Nodes {
		nodes = append(nodes, repair.Node{ID: node.Id, Rack: node.Rack, Writable: InService(node) && accepts(node), Disks: len(node.Disks)})
	}
	return repair.NewCluster(nodes)
}

// rackRule returns the rule for where the blocks of a layout's stripes may go.
func (c *ClusterConfig) rackRule(layout *Layout) rackrule.Rule {
	return rackrule.Rule{
		RackLimit: layout.RackLimit(),
		RackOf: func(id string) (string, bool) {
			node, known := c.Nodes[id]
			return node.GetRack(), known
		},
	}
}

// InService reports whether a node may be given new blocks, space allowing.
func InService(node *api.Node) bool {
	return node != nil && node.Mode == api.NodeMode_NODE_MODE_UNSPECIFIED && !node.Down && len(node.Disks) > 0
}

// Lost returns the blocks that are gone for good, unless a disk or a failed
// node comes back. Deriving this makes failing a node one small write.
func (c *ClusterConfig) Lost(stripe *api.Stripe) codec.Set {
	var lost codec.Set
	for i, block := range stripe.Blocks {
		if stripeinfo.Lost(block, c.Nodes[block.Node]) {
			lost = lost.With(i)
		}
	}
	return lost
}

// Missing returns the blocks that are lost or on a node that is down.
func (c *ClusterConfig) Missing(stripe *api.Stripe) codec.Set {
	var missing codec.Set
	for i, block := range stripe.Blocks {
		if node := c.Nodes[block.Node]; stripeinfo.Lost(block, node) || node.Down {
			missing = missing.With(i)
		}
	}
	return missing
}

// NodesOf returns the nodes that hold blocks of the stripes.
func (c *ClusterConfig) NodesOf(stripes ...*api.Stripe) []*api.Node {
	var nodes []*api.Node
	seen := map[string]bool{}
	for _, stripe := range stripes {
		for _, block := range stripe.Blocks {
			if node := c.Nodes[block.Node]; node != nil && !seen[node.Id] {
				seen[node.Id] = true
				nodes = append(nodes, node)
			}
		}
	}
	return nodes
}

// Has reports whether the layout places blocks on a node.
func (l *Layout) Has(node string) bool {
	return l != nil && slices.ContainsFunc(l.Nodes(), func(n placement.Node) bool { return n.ID == node })
}

// stripeBytes returns the most that a new stripe holds.
func (l *Layout) stripeBytes() int64 { return l.Record.BlockBytes * int64(l.Code().DataBlocks()) }
