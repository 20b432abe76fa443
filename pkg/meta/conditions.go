package meta

import (
	"context"
	"maps"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/level"
	"github.com/d3store/d3store/pkg/meta/internal/heal"
	"github.com/d3store/d3store/pkg/meta/internal/record"
	"github.com/d3store/d3store/pkg/meta/internal/state"
)

// conditionOf returns what a heartbeat says of a node's ability to take blocks. A datanode of
// the first release names no disks, and is only ever full.
func conditionOf(clusterConfig *state.ClusterConfig, node *api.Node, heartbeat *api.HeartbeatRequest) heal.NodeCondition {
	var writable, slow int
	for _, disk := range heartbeat.DiskStatuses {
		if disk.State <= api.DiskState_DISK_STATE_SLOW {
			writable++
		}
		if disk.State == api.DiskState_DISK_STATE_SLOW {
			slow++
		}
	}
	switch {
	case writable == 0 && len(heartbeat.DiskStatuses) > 0:
		return heal.NoWritableDisk
	case isFull(clusterConfig, node, heartbeat):
		return heal.Full
	case slow > 0 && slow == writable:
		return heal.Slow
	}
	return heal.Writable
}

// isFull reports whether a node lacks room for a whole block. If blocks are huge for the node,
// a twentieth of its capacity is enough.
func isFull(clusterConfig *state.ClusterConfig, node *api.Node, heartbeat *api.HeartbeatRequest) bool {
	least := node.CapacityBytes / 20
	if clusterConfig.Current != nil {
		least = min(least, clusterConfig.Current.Record.BlockBytes)
	}
	return len(heartbeat.Disks) > 0 && heartbeat.FreeBytes <= least
}

// sickDisksOf returns the slow, read-only and hung disks in a heartbeat that came at a cluster time.
func sickDisksOf(node string, heartbeat *api.HeartbeatRequest, now int64) map[uint64]heal.SickDisk {
	sick := map[uint64]heal.SickDisk{}
	for _, disk := range heartbeat.DiskStatuses {
		if disk.State >= api.DiskState_DISK_STATE_SLOW && disk.State <= api.DiskState_DISK_STATE_HUNG && disk.Id != 0 {
			sick[disk.Id] = heal.SickDisk{Node: node, State: disk.State, Since: now - disk.StateNanos}
		}
	}
	return sick
}

// changedMountPoints returns the mount points in a heartbeat if they differ from the stored
// ones, and otherwise nil. Level 1 has nowhere to store them.
func changedMountPoints(tx *state.Tx, node string, heartbeat *api.HeartbeatRequest) *record.MountPoints {
	if tx.Level < level.Checked {
		return nil
	}
	byPath := map[string]string{}
	for _, disk := range heartbeat.DiskStatuses {
		if disk.MountPoint != "" {
			byPath[disk.Path] = disk.MountPoint
		}
	}
	if maps.Equal(byPath, tx.MountPoints(node)) {
		return nil
	}
	return &record.MountPoints{Node: node, ByPath: byPath}
}

func (t *term) saveMountPoints(ctx context.Context, mountPoints *record.MountPoints) error {
	return t.proposeAtOnce(ctx, &record.Command{Change: &record.Command_MountPoints{MountPoints: mountPoints}}, nil)
}
