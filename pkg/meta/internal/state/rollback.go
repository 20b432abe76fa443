package state

import (
	"slices"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/internal/base/level"
	"github.com/d3store/d3store/pkg/meta/internal/record"
)

// LatestID returns the last id that was issued.
func (tx *Tx) LatestID() uint64 {
	cluster := tx.Cluster()
	return uint64(cluster.Incarnation)<<counterBits | cluster.Counter
}

// RolledBack reports whether a node has seen a later state than this one. It takes
// the highest id that the node has seen of each incarnation, in the order that it met them.
func (tx *Tx) RolledBack(seen []uint64) bool {
	if tx.Level < level.Checked || len(seen) == 0 {
		return false
	}
	cluster := tx.Cluster()
	last := seen[len(seen)-1]
	current := slices.IndexFunc(seen, func(id uint64) bool { return incarnationOf(id) == cluster.Incarnation })
	if current >= 0 {
		return current < len(seen)-1 || counterOf(last) > cluster.Counter
	}
	// The node has yet to learn of a restore. While that is not thawed, it explains any
	// incarnation, since the backup may have been restored before.
	return !tx.Frozen && !tx.hasUsed(incarnationOf(last))
}

// noticeRollback begins a new incarnation if a node has seen a later state than this one. It
// checks that again, since several nodes report the same rollback at once.
func (tx *Tx) noticeRollback(notice *record.NoticeRollback) error {
	if !tx.RolledBack(notice.SeenIds) {
		return nil
	}
	seenBefore := slices.ContainsFunc(notice.SeenIds, func(id uint64) bool { return incarnationOf(id) == notice.Incarnation })
	if seenBefore || tx.hasUsed(notice.Incarnation) {
		return fault.Errorf(api.Reason_REASON_CONFLICT, "the new incarnation has been used before; try again")
	}
	tx.beginIncarnation(notice.Incarnation)
	tx.Cluster().RolledBack = true
	return nil
}
