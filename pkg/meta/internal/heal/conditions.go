package heal

import (
	"maps"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/pkg/codec"
)

// Conditions is what heartbeats say of the nodes' room and disks. None of it is stored, since
// a new leader hears it all within a second. It is never changed: a change makes a new one.
type Conditions struct {
	// Nodes has those that are not simply able to take blocks.
	Nodes map[string]NodeCondition
	// Disks has those that are slow, read-only or hung, by id.
	Disks map[uint64]SickDisk
}

// NodeCondition is how willing the cluster should be to put a block on a node.
type NodeCondition int

// The conditions of a node.
const (
	Writable NodeCondition = iota
	// Slow means that every disk which can be written is slow.
	Slow
	Full
	NoWritableDisk
)

// SickDisk is a disk whose blocks still count as stored, but that does not work as it should.
type SickDisk struct {
	Node  string
	State api.DiskState
	Since int64 // on the cluster clock
}

// HasRoom reports whether a node can take a block, however slowly.
func (c *Conditions) HasRoom(node string) bool { return c.Nodes[node] <= Slow }

// BlocksOn returns the blocks of a stripe whose disks are in a state.
func (c *Conditions) BlocksOn(stripe *api.Stripe, state api.DiskState) (blocks codec.Set) {
	if len(c.Disks) == 0 {
		return 0
	}
	for i, block := range stripe.Blocks {
		if c.Disks[block.Disk].State == state {
			blocks = blocks.With(i)
		}
	}
	return blocks
}

// With returns the conditions after a node's report. It returns c itself if nothing has changed.
func (c *Conditions) With(node string, condition NodeCondition, sick map[uint64]SickDisk) *Conditions {
	changed := c.Nodes[node] != condition
	for id, disk := range sick {
		changed = changed || c.Disks[id].State != disk.State
	}
	for id, disk := range c.Disks {
		changed = changed || disk.Node == node && sick[id].State != disk.State
	}
	if !changed {
		return c
	}
	next := &Conditions{Nodes: maps.Collect(maps.All(c.Nodes)), Disks: maps.Collect(maps.All(c.Disks))}
	next.Nodes[node] = condition
	maps.DeleteFunc(next.Nodes, func(_ string, condition NodeCondition) bool { return condition == Writable })
	maps.DeleteFunc(next.Disks, func(_ uint64, disk SickDisk) bool { return disk.Node == node })
	maps.Copy(next.Disks, sick)
	return next
}
