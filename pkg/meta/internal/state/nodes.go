package state

import (
	"cmp"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/internal/base/level"
	"github.com/d3store/d3store/pkg/meta/internal/record"
)

// Node returns a registered node.
func (c *ClusterConfig) Node(id string) (*api.Node, error) {
	if c.Nodes[id] == nil {
		return nil, fault.Errorf(api.Reason_REASON_NO_NODE, "there is no node %.80q; `d3ctl status` lists them", id)
	}
	return c.Nodes[id], nil
}

// CheckJoin returns an error if a node may not register as described.
func (tx *Tx) CheckJoin(node *api.Node) error {
	if known := tx.Nodes[node.Id]; known != nil && known.Rack != node.Rack {
		return fault.Refused("node %q is in rack %q, not %q; %s",
			node.Id, known.Rack, node.Rack, tx.howToChangeRack())
	}
	if slices.ContainsFunc(node.Disks, func(disk uint64) bool { return tx.has(retiredTable, numberKey(disk)) }) {
		return fault.Refused("node %q was removed from the cluster; to join again, give it empty directories", node.Id)
	}
	return nil
}

// howToChangeRack depends on the level, since level 1 has no way to move a node.
func (tx *Tx) howToChangeRack() string {
	if tx.Level < level.Checked {
		return "fix --rack or --id, or drain and remove the node before moving it"
	}
	return "fix --rack or --id, or run `d3ctl move-node` if it has moved"
}

// register stores what a node says of itself, and marks it up. A new run of the node is ordered
// to audit its blocks.
func (tx *Tx) register(offered *api.Node) error {
	if err := cmp.Or(checkName("node id", offered.Id), tx.CheckJoin(offered)); err != nil {
		return err
	}
	if tx.Nodes[offered.Id] == nil {
		tx.Cluster().ShapeVersion++
	}
	tx.changeNode(offered.Id, func(node *api.Node) {
		if node.Instance != offered.Instance {
			node.Audit = tx.newID()
		}
		node.Rack = offered.Rack
		node.Address = offered.Address
		node.CapacityBytes = offered.CapacityBytes
		node.Disks = offered.Disks
		node.Instance = offered.Instance
		node.Down = false
		node.DownSince = 0
	})
	return nil
}

// changeNode stores a changed copy of a node's record, or a new record. tx.Nodes shows it once
// the command has ended.
func (tx *Tx) changeNode(id string, change func(*api.Node)) {
	node := &api.Node{Id: id}
	if known := tx.Nodes[id]; known != nil {
		node = proto.CloneOf(known)
	}
	change(node)
	tx.put(nodesTable, []byte(id), node)
	tx.configChanged = true
}

func (tx *Tx) setLiveness(liveness *record.Liveness) {
	for _, id := range liveness.Up {
		if tx.Nodes[id].GetDown() {
			tx.changeNode(id, func(node *api.Node) {
				node.Down = false
				node.DownSince = 0
			})
		}
	}
	for _, id := range liveness.Down {
		if known := tx.Nodes[id]; known != nil && !known.Down {
			tx.changeNode(id, func(node *api.Node) {
				node.Down = true
				node.DownSince = tx.Cluster().Clock
			})
		}
	}
}

// setMaintenance starts or ends the maintenance of nodes.
func (tx *Tx) setMaintenance(request *api.SetMaintenanceRequest) {
	var until int64
	if request.LengthNanos > 0 {
		until = tx.Cluster().Clock + request.LengthNanos
	}
	for _, id := range request.Names {
		if tx.Nodes[id] != nil {
			tx.changeNode(id, func(node *api.Node) { node.MaintenanceUntil = until })
		}
	}
}

// MountPoints returns where each of a node's directories has had its file system mounted, by
// path. Level 1 does not store them.
func (tx *Tx) MountPoints(node string) map[string]string {
	stored := &record.MountPoints{}
	if tx.Level >= level.Checked {
		tx.get(mountPointsTable, []byte(node), stored)
	}
	return stored.ByPath
}

func (tx *Tx) setMountPoints(mountPoints *record.MountPoints) {
	if tx.Level < level.Checked || tx.Nodes[mountPoints.Node] == nil {
		return
	}
	if len(mountPoints.ByPath) == 0 {
		tx.remove(mountPointsTable, []byte(mountPoints.Node))
	} else {
		tx.put(mountPointsTable, []byte(mountPoints.Node), mountPoints)
	}
}

// Drained reports whether a draining node is empty and will stay so.
func (tx *Tx) Drained(node *api.Node) bool {
	if node.Mode != api.NodeMode_NODE_MODE_DRAINING || !tx.Empty(node.Id) {
		return false
	}
	for lease := range tx.Leases() {
		if counterOf(lease) <= node.DrainCounter {
			return false
		}
	}
	return true
}

// CheckRemove returns an error if forgetting a node would cost blocks.
func (tx *Tx) CheckRemove(id string) error {
	node, err := tx.Node(id)
	switch {
	case err != nil:
		return err
	case !tx.Empty(id):
		return fault.Refused("node %q still holds blocks; empty it with `d3ctl drain-node --wait`, or `d3ctl fail-node --wait` if it is dead", id)
	case node.Mode == api.NodeMode_NODE_MODE_DRAINING && !tx.Drained(node):
		return fault.Refused("a write that began before the drain of %q is still open; `d3ctl drain-node --wait` waits for it", id)
	}
	return nil
}

func (tx *Tx) checkReconfigure(r *record.Reshape) error {
	chosen := slices.DeleteFunc([]string{r.Restore, r.Drain, r.Move}, func(id string) bool { return id == "" })
	for _, id := range append(chosen, r.Fail...) {
		if _, err := tx.Node(id); err != nil {
			return err
		}
	}
	if r.Remove != "" {
		if err := tx.CheckRemove(r.Remove); err != nil {
			return err
		}
	}
	if r.ShapeVersion != tx.Version {
		return fault.Errorf(api.Reason_REASON_CONFLICT, "the nodes or the layout changed meanwhile; run the command again")
	}
	return nil
}

// reconfigure changes the modes of nodes, and the layouts. It is refused if either has changed
// since the command was made.
func (tx *Tx) reconfigure(r *record.Reshape) error {
	if err := tx.checkReconfigure(r); err != nil {
		return err
	}
	cluster := tx.Cluster()
	cluster.ShapeVersion++
	tx.configChanged = true
	for _, id := range r.Fail {
		tx.changeNode(id, func(node *api.Node) { node.Mode = api.NodeMode_NODE_MODE_FAILED })
	}
	if r.Restore != "" {
		tx.changeNode(r.Restore, func(node *api.Node) {
			node.Mode = api.NodeMode_NODE_MODE_UNSPECIFIED
			node.Audit = tx.newID()
		})
	}
	if r.Drain != "" && tx.Nodes[r.Drain].Mode != api.NodeMode_NODE_MODE_DRAINING {
		tx.changeNode(r.Drain, func(node *api.Node) {
			node.Mode = api.NodeMode_NODE_MODE_DRAINING
			node.DrainCounter = cluster.Counter
		})
	}
	if r.Move != "" {
		tx.changeNode(r.Move, func(node *api.Node) { node.Rack = r.MoveToRack })
	}
	if r.Remove != "" {
		tx.setMountPoints(&record.MountPoints{Node: r.Remove})
		for _, disk := range tx.Nodes[r.Remove].Disks {
			tx.putKey(retiredTable, numberKey(disk))
		}
		tx.remove(nodesTable, []byte(r.Remove))
		tx.remove(nodeUseTable, []byte(r.Remove))
		tx.abandonTombstones(r.Remove)
	}
	tx.saveLayouts(r)
	return nil
}

// saveLayouts stores new layouts, and drops those of the named ones that nothing uses.
func (tx *Tx) saveLayouts(r *record.Reshape) {
	cluster := tx.Cluster()
	for _, stored := range r.Layouts {
		layout := tx.decodeLayout(stored)
		if known := tx.Layouts[stored.Code]; known != nil && layout != nil && known.Slots() != layout.Slots() {
			tx.recountSlots(stored.Code, uint64(layout.Slots()))
		}
		tx.put(layoutsTable, []byte(stored.Code), stored)
	}
	if r.CurrentCode != "" {
		cluster.CurrentCode = r.CurrentCode
	}
	for _, code := range r.DropCodes {
		if code != cluster.CurrentCode && tx.layoutUse(code).Stripes == 0 {
			tx.clearSlots(code)
			tx.remove(layoutsTable, []byte(code))
			delete(cluster.LayoutUses, code)
		}
	}
}
