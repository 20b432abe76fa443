package state

import (
	"bytes"
	"iter"
	"maps"
	"slices"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/extents"
	"github.com/d3store/d3store/internal/base/stripeinfo"
	"github.com/d3store/d3store/pkg/meta/internal/record"
)

const (
	// Blocks this long are not worth merging. S3's smallest parts make such.
	longEnoughBytes = 512 << 10
	// wasteSteps is how finely stripes are ranked by their dead share.
	wasteSteps = 1000
)

// User is one extent of an object or a part.
type User struct {
	Offset, Length int64
	Content        uint64
}

// Cursor returns what to pass Users to go on after u.
func (u User) Cursor() []byte { return numberKey(uint64(u.Offset), uint64(u.Length), u.Content) }

// Users yields the users of a stripe by offset, past a cursor that may be nil.
func (tx *Tx) Users(stripe uint64, after []byte) iter.Seq[User] {
	return func(yield func(User) bool) {
		for key := range tx.scan(usersTable, numberKey(stripe), after) {
			if !bytes.Equal(key, after) && !yield(User{int64(decodeNumber(key)), int64(decodeNumber(key[8:])), decodeNumber(key[16:])}) {
				return
			}
		}
	}
}

// Content returns the body of the object or part with an id. It is empty if that
// is gone.
func (tx *Tx) Content(id uint64) *record.Content {
	content := &record.Content{}
	tx.get(contentsTable, numberKey(id), content)
	return content
}

// saveContent stores a content, and records it as a user of its extents. The id must have no
// content yet.
func (tx *Tx) saveContent(id uint64, content *record.Content) {
	tx.table(contentsTable).bolt.FillPercent = 0.9 // Ids only grow.
	tx.put(contentsTable, numberKey(id), content)
	for _, extent := range content.Extents {
		tx.setUser(extent, id, true)
	}
}

// dropContent deletes a content, and its use of its extents.
func (tx *Tx) dropContent(id uint64) {
	for _, extent := range tx.Content(id).Extents {
		tx.setUser(extent, id, false)
	}
	tx.remove(contentsTable, numberKey(id))
}

// useChange is what the current command has added to the bytes and the extents in use of one
// stripe.
type useChange struct{ used, extents int64 }

// setUser records whether a content uses an extent. It does nothing if that is recorded
// already, since one content may repeat an extent.
func (tx *Tx) setUser(extent *api.Extent, content uint64, uses bool) {
	extentKey := numberKey(extent.Stripe, uint64(extent.Offset), uint64(extent.Length))
	key := appendNumbers(slices.Clone(extentKey), []uint64{content})
	if tx.has(usersTable, key) == uses {
		return
	}
	sign := int64(1)
	if !uses {
		tx.remove(usersTable, key)
		sign = -1
	}
	change := tx.useChanges[extent.Stripe]
	change.extents += sign
	if tx.firstKey(usersTable, extentKey) == nil {
		change.used += sign * extent.Length
	}
	setEntry(&tx.useChanges, extent.Stripe, change)
	if uses {
		tx.putKey(usersTable, key)
	}
}

// initUse begins the use record of a stripe that has just been committed.
func (tx *Tx) initUse(stripe *api.Stripe) {
	short := stripeinfo.BlockBytes(stripe) < min(longEnoughBytes, tx.Layouts[stripe.Code].Record.BlockBytes/4)
	use := &record.StripeUse{Length: stripe.Length, Born: tx.Cluster().Clock, Short: short}
	tx.put(stripeUseTable, numberKey(stripe.Id), use)
	tx.indexUse(stripe.Id, use, 1)
	setEntry(&tx.useChanges, stripe.Id, useChange{})
}

func (tx *Tx) stripeUse(id uint64) *record.StripeUse {
	use := &record.StripeUse{}
	tx.get(stripeUseTable, numberKey(id), use)
	return use
}

// applyUseChanges updates the use records of the stripes whose users a command has changed, and
// marks those with no user dead. It runs at the end of every command, since a later part of the
// command may give a stripe its first user.
func (tx *Tx) applyUseChanges() {
	for _, id := range slices.Sorted(maps.Keys(tx.useChanges)) {
		use := tx.stripeUse(id)
		tx.indexUse(id, use, -1)
		use.Used += tx.useChanges[id].used
		use.Extents += tx.useChanges[id].extents
		if use.Extents == 0 {
			tx.remove(stripeUseTable, numberKey(id))
			tx.markDead(id)
			continue
		}
		tx.put(stripeUseTable, numberKey(id), use)
		tx.indexUse(id, use, 1)
	}
	tx.useChanges = nil
}

// indexUse adds a stripe to the totals and indexes that compaction goes by, or
// with a sign of -1 takes it out.
func (tx *Tx) indexUse(id uint64, use *record.StripeUse, sign int64) {
	cluster := tx.Cluster()
	index := tx.putKey
	if sign < 0 {
		index = tx.remove
	}
	cluster.StripeBytes += sign * use.Length
	cluster.DeadBytes += sign * deadBytes(use)
	if isSmall(use) {
		cluster.SmallStripes += sign
		index(smallTable, numberKey(uint64(use.Born), id))
	}
	if isWasteful(use) {
		index(wasteTable, numberKey(uint64(use.Used*wasteSteps/use.Length), id))
	}
}

func deadBytes(use *record.StripeUse) int64 { return max(use.Length-use.Used, 0) }

// isSmall reports whether a stripe is worth merging for its size. That leaves out one with so
// many extents that merging could not make it much larger. Two that are small always fit in one
// compaction.
func isSmall(use *record.StripeUse) bool { return use.Short && use.Extents <= extents.MaxCompacted/2 }

// isWasteful reports whether a stripe is worth compacting for its dead bytes.
func isWasteful(use *record.StripeUse) bool {
	return deadBytes(use)*tolerableWaste > use.Length && use.Extents <= extents.MaxCompacted
}
