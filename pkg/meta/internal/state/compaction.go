package state

import (
	"iter"
	"maps"
	"slices"
	"sort"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/extents"
	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/pkg/meta/internal/record"
)

const (
	// Compaction goes on until at most one byte in this many is dead.
	tolerableWaste = 10
	// Fewer small stripes than this are merged only if they fill a stripe.
	worthMerging = 16
	// maxMerged bounds the stripes that one compaction reads, and maxConsidered the
	// ones that are looked at to choose them.
	maxMerged     = 1024
	maxConsidered = 8 * maxMerged
	// A compaction reads its stripes whole, dead bytes too, to check them against
	// their records. It reads at most this many times what a new stripe holds.
	maxReadFactor = 16
)

// compaction is the stripes chosen so far to be merged.
type compaction struct {
	stripes        []uint64
	maxBytes       int64
	bytes, extents int64
	readBytes      int64
	full           bool
}

// add adds a stripe to the compaction, or marks the compaction full if it does not fit. The
// first stripe always fits.
func (c *compaction) add(id uint64, use *record.StripeUse) {
	bytes := use.Length - deadBytes(use)
	fits := c.bytes+bytes <= c.maxBytes && c.extents+use.Extents <= extents.MaxCompacted &&
		c.readBytes+use.Length <= maxReadFactor*c.maxBytes && len(c.stripes) < maxMerged
	switch {
	case slices.Contains(c.stripes, id):
	case len(c.stripes) > 0 && !fits:
		c.full = true
	default:
		c.stripes = append(c.stripes, id)
		c.bytes += bytes
		c.extents += use.Extents
		c.readBytes += use.Length
	}
}

// NextCompaction returns the extents to copy into one new stripe, or nil if none
// is worth it: the most wasteful stripes first, then the oldest small ones.
func (tx *Tx) NextCompaction(clock int64, avoid func(stripe uint64) bool) []*api.Extent {
	if tx.Frozen || tx.Current == nil || tx.Settings.CompactAfter < 0 {
		return nil
	}
	c := &compaction{maxBytes: tx.Current.stripeBytes()}
	createdBy := clock - int64(tx.Settings.CompactAfter)
	fill := func(index table) {
		for id, use := range tx.compactionCandidates(index, createdBy, avoid) {
			// The block size may have been lowered since it was called small.
			if index == smallTable && use.Length > c.maxBytes/2 {
				continue
			}
			c.add(id, use)
			if c.full {
				return
			}
		}
	}
	if cluster := tx.Cluster(); cluster.DeadBytes*tolerableWaste > cluster.StripeBytes {
		fill(wasteTable)
	}
	reclaims := len(c.stripes) > 0
	if !c.full {
		fill(smallTable)
	}
	merges := len(c.stripes) >= worthMerging || c.full && len(c.stripes) >= 2
	if !reclaims && !merges {
		return nil
	}
	var used []*api.Extent
	for _, id := range c.stripes {
		for user := range tx.Users(id, nil) {
			used = append(used, &api.Extent{Stripe: id, Offset: user.Offset, Length: user.Length})
		}
	}
	return extents.Cover(used, 0)
}

// compactionCandidates yields the stripes of an index that are old enough, and whole.
func (tx *Tx) compactionCandidates(index table, createdBy int64, avoid func(uint64) bool) iter.Seq2[uint64, *record.StripeUse] {
	return func(yield func(uint64, *record.StripeUse) bool) {
		considered := 0
		for key := range tx.scan(index, nil, nil) {
			id := decodeNumber(key[8:])
			use := tx.stripeUse(id)
			considered++
			if considered > maxConsidered || index == smallTable && use.Born > createdBy {
				return
			}
			if use.Born <= createdBy && !avoid(id) && tx.Missing(tx.Stripe(id)) == 0 && !yield(id, use) {
				return
			}
		}
	}
}

// checkCompaction returns an error if a commit may not replace the extents that it says it has
// compacted.
func (tx *Tx) checkCompaction(request *api.CommitRequest, written map[uint64]*api.Stripe) error {
	degraded := func(claimed *api.Stripe) bool { return tx.Missing(written[claimed.Id]) != 0 }
	switch {
	case len(request.Compacted) == 0:
		return nil
	case tx.Frozen:
		return fault.Refused("nothing is compacted until `d3ctl meta thaw`")
	case slices.ContainsFunc(request.Stripes, degraded): // The stripes that it would replace are whole.
		return fault.Refused("a block of the new stripe has no node; compaction needs room for a whole stripe")
	case len(request.Puts) > 0 || !extents.Ordered(request.Compacted) ||
		extents.Bytes(request.Compacted) != extents.Bytes(extents.Whole(request.Stripes)):
		return fault.Invalid("the stripes of a compaction must hold its extents, and nothing else")
	}
	return nil
}

// copiedExtent is an extent, and where its bytes begin in the new stripes.
type copiedExtent struct {
	*api.Extent
	at int64
}

// remapCompacted moves the users of compacted bytes to the new stripes. They may not be the
// users that the compaction was planned for: any made since were cut from those.
func (tx *Tx) remapCompacted(request *api.CommitRequest) {
	sources := map[uint64][]copiedExtent{}
	contents := map[uint64]bool{}
	var at int64
	for _, extent := range request.Compacted {
		sources[extent.Stripe] = append(sources[extent.Stripe], copiedExtent{extent, at})
		at += extent.Length
	}
	for stripe := range sources {
		for user := range tx.Users(stripe, nil) {
			contents[user.Content] = true
		}
	}
	target := extents.Whole(request.Stripes)
	for _, id := range slices.Sorted(maps.Keys(contents)) {
		content := tx.Content(id)
		var moved []*api.Extent
		for _, extent := range content.Extents {
			// Only the index entries of what moves change: an object may have thousands more.
			relocated := relocate(extent, sources[extent.Stripe], target)
			if relocated == nil {
				moved = append(moved, extent)
				continue
			}
			tx.setUser(extent, id, false)
			for _, piece := range relocated {
				tx.setUser(piece, id, true)
			}
			moved = append(moved, relocated...)
		}
		content.Extents = moved
		tx.put(contentsTable, numberKey(id), content)
	}
}

// relocate returns where an extent lies in the new stripes, or nil unless all of it was copied.
func relocate(extent *api.Extent, sources []copiedExtent, target []*api.Extent) []*api.Extent {
	i := sort.Search(len(sources), func(i int) bool { return sources[i].Offset > extent.Offset }) - 1
	if i < 0 || extent.Offset+extent.Length > sources[i].Offset+sources[i].Length {
		return nil
	}
	return extents.Clip(target, sources[i].at+extent.Offset-sources[i].Offset, extent.Length)
}
