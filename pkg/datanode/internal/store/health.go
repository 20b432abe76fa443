package store

import (
	"time"

	"github.com/d3store/d3store/api"
)

// The states of a disk. Each is worse than the one before.
const (
	stateOK       = api.DiskState_DISK_STATE_OK
	stateSlow     = api.DiskState_DISK_STATE_SLOW
	stateReadOnly = api.DiskState_DISK_STATE_READ_ONLY
	stateHung     = api.DiskState_DISK_STATE_HUNG
	stateMissing  = api.DiskState_DISK_STATE_MISSING
	stateFailed   = api.DiskState_DISK_STATE_FAILED
)

// A disk must look better for a while before it counts as better. That wait grows each time
// the disk falls sick again within relapseWithin, so one that keeps coming and going soon
// stays out.
const (
	firstRecoveryWait = 2 * time.Second
	maxRecoveryWait   = 10 * time.Minute
	recoveryWaitTimes = 4
	relapseWithin     = 10 * time.Minute
)

// condition is a state, and the reason for it.
type condition struct {
	state   api.DiskState
	problem string
}

// health is the condition that a disk counts as having.
type health struct {
	condition
	since        time.Time
	betterSince  time.Time // zero unless it looks better than it counts as
	recoveredAt  time.Time // when its state last improved
	recoveryWait time.Duration
}

// next returns the health of a disk that is seen to be in some condition. A worse one counts
// at once, and a better one after the recovery wait.
func (h health) next(seen condition, now time.Time) health {
	switch {
	case seen.state > h.state:
		h.recoveryWait = h.waitAfterFallingSick(now)
		h.recoveredAt = time.Time{}
		return h.changedTo(seen, now)
	case seen.state == h.state:
		h.condition = seen
		h.betterSince = time.Time{}
	case h.betterSince.IsZero():
		h.betterSince = now
	case now.Sub(h.betterSince) >= h.recoveryWait:
		h.recoveredAt = now
		return h.changedTo(seen, now)
	}
	return h
}

func (h health) changedTo(seen condition, now time.Time) health {
	h.condition = seen
	h.since = now
	h.betterSince = time.Time{}
	return h
}

func (h health) waitAfterFallingSick(now time.Time) time.Duration {
	relapsed := !h.recoveredAt.IsZero() && now.Sub(h.recoveredAt) < relapseWithin
	switch {
	case relapsed:
		return min(recoveryWaitTimes*h.recoveryWait, maxRecoveryWait)
	case h.state > stateOK:
		return h.recoveryWait // It was sick already.
	}
	return firstRecoveryWait
}
