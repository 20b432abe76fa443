// Package diskstate spells the states of a disk, so that d3ctl, the status page and the
// metrics agree.
package diskstate

import "github.com/d3store/d3store/api"

// All returns every state, from the best to the worst.
func All() []api.DiskState {
	return []api.DiskState{
		api.DiskState_DISK_STATE_OK,
		api.DiskState_DISK_STATE_FULL,
		api.DiskState_DISK_STATE_SLOW,
		api.DiskState_DISK_STATE_READ_ONLY,
		api.DiskState_DISK_STATE_HUNG,
		api.DiskState_DISK_STATE_MISSING,
		api.DiskState_DISK_STATE_FAILED,
	}
}

// Name returns the word for a state. One that a later release has added is "unknown".
func Name(state api.DiskState) string {
	switch state {
	case api.DiskState_DISK_STATE_OK:
		return "ok"
	case api.DiskState_DISK_STATE_FULL:
		return "full"
	case api.DiskState_DISK_STATE_SLOW:
		return "slow"
	case api.DiskState_DISK_STATE_READ_ONLY:
		return "read-only"
	case api.DiskState_DISK_STATE_HUNG:
		return "hung"
	case api.DiskState_DISK_STATE_MISSING:
		return "missing"
	case api.DiskState_DISK_STATE_FAILED:
		return "failed"
	}
	return "unknown"
}

// IsSick reports whether something is wrong with a disk. A full disk is sound.
func IsSick(state api.DiskState) bool {
	return state != api.DiskState_DISK_STATE_OK && state != api.DiskState_DISK_STATE_FULL
}
