package raftgroup

import (
	"errors"

	"github.com/hashicorp/raft"

	"github.com/d3store/d3store/api"
)

// Raft sends heartbeats from goroutines that never touch the disk. A leader whose disk hangs
// would therefore stay the leader for ever, and commit nothing. So while its log is hung a
// member sends no entries and no heartbeats, and the others elect another.

var errLogHung = errors.New("this member's disk does not answer")

// AppendEntries sends entries or a heartbeat, unless this member's log is hung.
func (t *watchedTransport) AppendEntries(id raft.ServerID, target raft.ServerAddress, request *raft.AppendEntriesRequest, response *raft.AppendEntriesResponse) error {
	if t.logHung() {
		return errLogHung
	}
	return t.NetworkTransport.AppendEntries(id, target, request, response)
}

// DiskState says whether the disk of the log is ok, slow or hung.
func (g *Group) DiskState() api.DiskState {
	switch watcher := g.logs.Watcher(); {
	case watcher.Hung():
		return api.DiskState_DISK_STATE_HUNG
	case watcher.Slow():
		return api.DiskState_DISK_STATE_SLOW
	}
	return api.DiskState_DISK_STATE_OK
}

// GivingWay reports whether this member is leaving the lead to another because its disk is
// hung. Raft may still count it as the leader, since Raft's own loop is stuck on that disk.
func (g *Group) GivingWay() bool { return g.logs.Watcher().Hung() && !g.alone() }
