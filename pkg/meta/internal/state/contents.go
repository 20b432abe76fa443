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
func (u User) Cursor() []byte { return numbers(uint64(u.Offset), uint64(u.Length), u.Content) }

// Users yields the users of a stripe by offset, past a cursor that may be nil.
func (tx *Tx) Users(stripe uint64, after []byte) iter.Seq[User] {
	return func(yield func(User) bool) {
		for key := range tx.scan(usersTable, numbers(stripe), after) {
			if !bytes.Equal(key, after) && !yield(User{int64(number(key)), int64(number(key[8:])), number(key[16:])}) {
				return
			}
		}
	}
}

// Content returns the body of the object or part with an id. It is empty if that
// is gone.
func (tx *Tx) Content(id uint64) *record.Content {
	content := &record.Content{}
	tx.get(contentsTable, numbers(id), content)
	return content
}

// saveContent takes an id that has no content now.
func (tx *Tx) saveContent(id uint64, content *record.Content) {
	tx.table(contentsTable).bolt.FillPercent = 0.9 // Ids only grow.
	tx.put(contentsTable, numbers(id), content)
	for _, extent := range content.Extents {
		tx.setUser(extent, id, true)
	}
}

func (tx *Tx) dropContent(id uint64) {
	for _, extent := range tx.Content(id).Extents {
		tx.setUser(extent, id, false)
	}
	tx.remove(contentsTable, numbers(id))
}

type useChange struct{ used, extents int64 }

// setUser may be told the same twice, since one content may repeat an extent.
func (tx *Tx) setUser(extent *api.Extent, content uint64, uses bool) {
	place := numbers(extent.Stripe, uint64(extent.Offset), uint64(extent.Length))
	key := appendNumbers(slices.Clone(place), []uint64{content})
	if tx.has(usersTable, key) == uses {
		return
	}
	sign := int64(1)
	if !uses {
		tx.remove(usersTable, key)
		sign = -1
	}
	change := tx.touched[extent.Stripe]
	change.extents += sign
	if tx.first(usersTable, place) == nil {
		change.used += sign * extent.Length
	}
	setEntry(&tx.touched, extent.Stripe, change)
	if uses {
		tx.mark(usersTable, key)
	}
}

// startUse takes a stripe that has just been committed.
func (tx *Tx) startUse(stripe *api.Stripe) {
	short := stripeinfo.BlockBytes(stripe) < min(longEnoughBytes, tx.Layouts[stripe.Code].Record.BlockBytes/4)
	use := &record.StripeUse{Length: stripe.Length, Born: tx.Cluster().Clock, Short: short}
	tx.put(stripeUseTable, numbers(stripe.Id), use)
	tx.rankUse(stripe.Id, use, 1)
	setEntry(&tx.touched, stripe.Id, useChange{})
}

func (tx *Tx) stripeUse(id uint64) *record.StripeUse {
	use := &record.StripeUse{}
	tx.get(stripeUseTable, numbers(id), use)
	return use
}

// settleUse ends every command. It cannot come sooner, since a later part of the
// command may give a stripe that has no user its first one.
func (tx *Tx) settleUse() {
	for _, id := range slices.Sorted(maps.Keys(tx.touched)) {
		use := tx.stripeUse(id)
		tx.rankUse(id, use, -1)
		use.Used += tx.touched[id].used
		use.Extents += tx.touched[id].extents
		if use.Extents == 0 {
			tx.remove(stripeUseTable, numbers(id))
			tx.bury(id)
			continue
		}
		tx.put(stripeUseTable, numbers(id), use)
		tx.rankUse(id, use, 1)
	}
	tx.touched = nil
}

// rankUse adds a stripe to the totals and indexes that compaction goes by, or
// with a sign of -1 takes it out.
func (tx *Tx) rankUse(id uint64, use *record.StripeUse, sign int64) {
	cluster := tx.Cluster()
	index := tx.mark
	if sign < 0 {
		index = tx.remove
	}
	cluster.StripeBytes += sign * use.Length
	cluster.DeadBytes += sign * deadBytes(use)
	if isSmall(use) {
		cluster.SmallStripes += sign
		index(smallTable, numbers(uint64(use.Born), id))
	}
	if isWasteful(use) {
		index(wasteTable, numbers(uint64(use.Used*wasteSteps/use.Length), id))
	}
}

func deadBytes(use *record.StripeUse) int64 { return max(use.Length-use.Used, 0) }

// isSmall leaves out a stripe so crowded that merging could not make it much
// larger. Two that are small always fit in one compaction.
func isSmall(use *record.StripeUse) bool { return use.Short && use.Extents <= extents.MaxCompacted/2 }

func isWasteful(use *record.StripeUse) bool {
	return deadBytes(use)*tolerableWaste > use.Length && use.Extents <= extents.MaxCompacted
}
