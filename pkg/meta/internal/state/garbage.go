package state

import (
	"math"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/pkg/meta/internal/record"
)

const (
	forgetPerTick = 2000
	maxHolds      = 1000
)

// markDead starts the grace of a live stripe that has no user.
func (tx *Tx) markDead(id uint64) {
	stripe := tx.Stripe(id)
	after := proto.CloneOf(stripe)
	after.State = dead
	after.Died = tx.Cluster().Clock
	tx.saveStripe(stripe, after)
	tx.putKey(deadStripesTable, numberKey(uint64(after.Died), id))
}

// TickDue reports whether a Tick at this time would have work to do.
func (tx *Tx) TickDue(clock int64) bool {
	return tx.deadStripeDue(clock) || tx.uploadDue(clock) || len(tx.Cluster().RemovedNodes) > 0
}

// deadStripeDue reports whether there is a dead stripe whose grace has passed.
func (tx *Tx) deadStripeDue(clock int64) bool {
	key := tx.firstKey(deadStripesTable, nil)
	return key != nil && !tx.Frozen && int64(decodeNumber(key)) <= clock-int64(tx.Settings.DeleteGrace)
}

// tick does the work that depends on time. It drops expired holds, results and uploads, and
// turns the dead stripes whose grace has passed into tombstones.
func (tx *Tx) tick() {
	cluster := tx.Cluster()
	cluster.Holds = slices.DeleteFunc(cluster.Holds, func(h *record.Hold) bool { return h.Until <= cluster.Clock })
	tx.forgetRequests(10 * forgetPerTick)
	tx.expireUploads()
	tx.dropTombstonesOfRemovedNodes()
	for i := 0; i < forgetPerTick && tx.deadStripeDue(cluster.Clock); i++ {
		key := tx.firstKey(deadStripesTable, nil)
		tx.remove(deadStripesTable, key)
		stripe := tx.Stripe(decodeNumber(key[8:]))
		if until := tx.heldUntil(stripe); until > cluster.Clock {
			tx.putKey(deadStripesTable, numberKey(uint64(until), stripe.Id))
			continue
		}
		for index, home := range tx.Layouts[stripe.Code].Home(stripe.Position) {
			holder := stripe.Blocks[index].Node
			tx.addTombstone(stripe, index)
			tx.noteTombstones(holder, stripe.Id)
			// A home may have kept a copy that it hoped to use again.
			if home != holder {
				tx.changes.suspect(home, stripe.Id)
			}
		}
		tx.saveStripe(stripe, nil)
	}
}

// heldUntil returns when the last backup that names a dead stripe lets it go.
func (tx *Tx) heldUntil(stripe *api.Stripe) (until int64) {
	for _, hold := range tx.Cluster().Holds {
		if stripe.Died >= hold.From && counterOf(stripe.Id) <= hold.Counter {
			until = max(until, hold.Until)
		}
	}
	return until
}

// addHold keeps the stripes that a backup names from being forgotten. It replaces a hold with
// the same start.
func (tx *Tx) addHold(hold *record.Hold) error {
	cluster := tx.Cluster()
	cluster.Holds = slices.DeleteFunc(cluster.Holds, func(h *record.Hold) bool { return h.From == hold.From || h.Until <= cluster.Clock })
	if len(cluster.Holds) >= maxHolds {
		return fault.Refused("%d backups hold their stripes already, which is the limit; back up less often or use a shorter --hold", maxHolds)
	}
	cluster.Holds = append(cluster.Holds, hold)
	return nil
}

// Judge decides whether a node should put a copy in its trash. A copy that has a
// tombstone is left for that, since it need not wait in the trash.
func (tx *Tx) Judge(node string, c *api.Copy) api.Verdict {
	verdict := tx.verdictOn(node, c)
	if verdict == api.Verdict_VERDICT_DEAD && tx.hasTombstone(node, c) {
		return api.Verdict_VERDICT_LATER
	}
	return verdict
}

// verdictOn decides whether anything still needs a copy. Dead is final: no command
// can make a record name that copy again, so a late delete is harmless. The one
// exception is in adopt, and fills only a block that is missing anyway.
func (tx *Tx) verdictOn(node string, c *api.Copy) api.Verdict {
	const keep = api.Verdict_VERDICT_UNSPECIFIED
	stripe := tx.Stripe(c.Stripe)
	switch {
	case stripe == nil:
		if tx.Frozen || tx.originOf(c.Stripe) == unknown {
			return keep
		}
		return api.Verdict_VERDICT_DEAD
	case stripe.State == pending:
		return api.Verdict_VERDICT_LATER // Its commit may leave this copy out, and tell the node nothing.
	case !hasBlock(stripe, c.Index):
		return keep
	}
	block := stripe.Blocks[c.Index]
	switch {
	case block.Node == node && block.Epoch == c.Epoch:
		return keep
	case tx.adoptable(node, stripe, c):
		return api.Verdict_VERDICT_OFFER
	case tx.Frozen, tx.originOf(c.Epoch) == unknown, tx.has(reservationsTable, numberKey(c.Epoch)):
		return keep
	case tx.Missing(stripe).Has(int(c.Index)):
		return api.Verdict_VERDICT_LATER // It may be the last good copy.
	case block.Node != node && tx.Layouts[stripe.Code].Home(stripe.Position)[c.Index] == node:
		return api.Verdict_VERDICT_LATER // The block will come home, and this saves copying it.
	}
	return api.Verdict_VERDICT_DEAD
}

// HasBackupSince reports whether a backup that began at or after a time still holds
// its stripes. A hold on every stripe is only provisional: its backup has not ended.
func (tx *Tx) HasBackupSince(since, now int64) bool {
	return slices.ContainsFunc(tx.Cluster().Holds, func(h *record.Hold) bool {
		return h.From >= since && h.Until > now && h.Counter != math.MaxUint64
	})
}
