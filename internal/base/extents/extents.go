package extents

import "github.com/d3store/d3store/api"

// MaxCompacted bounds the extents that one compaction moves. They are remapped in
// one Raft entry, which holds up every other change.
const MaxCompacted = 8192

// Bytes returns the length of a list.
func Bytes(list []*api.Extent) (total int64) {
	for _, extent := range list {
		total += extent.Length
	}
	return total
}

// Clip returns the extents that hold a range of a list.
func Clip(list []*api.Extent, offset, length int64) []*api.Extent {
	var clipped []*api.Extent
	for _, extent := range list {
		if n := min(extent.Length-offset, length); n > 0 {
			clipped = append(clipped, &api.Extent{Stripe: extent.Stripe, Offset: extent.Offset + offset, Length: n})
			length -= n
		}
		offset = max(offset-extent.Length, 0)
	}
	return clipped
}

// Whole returns the list that is all of the stripes.
func Whole(stripes []*api.Stripe) []*api.Extent {
	list := make([]*api.Extent, len(stripes))
	for i, stripe := range stripes {
		list[i] = &api.Extent{Stripe: stripe.Id, Length: stripe.Length}
	}
	return list
}

// Cover returns extents that include every byte of a list in which offsets never
// fall within a stripe. It joins those that are at most gap bytes apart.
func Cover(list []*api.Extent, gap int64) []*api.Extent {
	var cover []*api.Extent
	for _, extent := range list {
		if len(cover) > 0 {
			if last := cover[len(cover)-1]; last.Stripe == extent.Stripe && extent.Offset <= last.Offset+last.Length+gap {
				last.Length = max(last.Length, extent.Offset+extent.Length-last.Offset)
				continue
			}
		}
		cover = append(cover, &api.Extent{Stripe: extent.Stripe, Offset: extent.Offset, Length: extent.Length})
	}
	return cover
}

// Ordered reports whether the extents of each stripe come together, in rising
// order, and neither overlap nor are empty.
func Ordered(list []*api.Extent) bool {
	const longest = 1 << 40 // keeps sums from overflowing
	seen := map[uint64]bool{}
	for i, extent := range list {
		if extent.Offset < 0 || extent.Length <= 0 || max(extent.Offset, extent.Length) > longest {
			return false
		}
		if seen[extent.Stripe] && (list[i-1].Stripe != extent.Stripe || extent.Offset < list[i-1].Offset+list[i-1].Length) {
			return false
		}
		seen[extent.Stripe] = true
	}
	return true
}
