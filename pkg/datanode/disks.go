package datanode

import (
	"context"
	"time"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/pause"
)

const (
	probeEvery = time.Second
	// One in probesPerWrite probes of a disk also writes to it, which finds an idle disk
	// that is hung or read-only.
	probesPerWrite = 10
)

// runDiskProbes probes the disks, and acts on each change of state. It runs apart from the
// heartbeats, so that a disk that hangs does not silence the node.
func (s *Server) runDiskProbes(ctx context.Context) {
	states := map[string]api.DiskState{}
	for probes := 1; pause.For(ctx, probeEvery); probes++ {
		s.store.Probe(probes%probesPerWrite == 0)
		for _, disk := range s.store.Statuses() {
			was := states[disk.Path]
			states[disk.Path] = disk.State
			switch {
			case disk.State == was || !isSick(was) && !isSick(disk.State):
			case isSick(disk.State):
				s.log.Error("a disk is sick", "directory", disk.Path, "state", disk.State, "problem", disk.Problem)
			default:
				s.log.Warn("a disk is back in service", "directory", disk.Path)
			}
			// Sweeps and audits have passed over it meanwhile.
			if was > api.DiskState_DISK_STATE_SLOW && disk.State < was {
				s.sweeper.suspects.addAll()
				s.auditSoon.Store(true)
			}
		}
	}
}

func isSick(state api.DiskState) bool { return state > api.DiskState_DISK_STATE_FULL }

// sickDisks counts the disks that are slow, read-only or hung.
func (s *Server) sickDisks() (count int) {
	for _, disk := range s.store.Statuses() {
		if isSick(disk.State) && disk.State < api.DiskState_DISK_STATE_MISSING {
			count++
		}
	}
	return count
}
