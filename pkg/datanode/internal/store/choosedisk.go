package store

import (
	"math/rand/v2"
	"slices"
)

// maxShareTimes bounds how many more writes an empty disk takes than a usual one of its size.
// In proportion to free space alone, one new disk among nearly full ones would take half.
const maxShareTimes = 1.5

// candidate is a disk that could take a new block.
type candidate struct {
	totalBytes, freeBytes int64
	troubled              bool // it is slow, or a call has stalled
	streams               int  // the blocks that are open on it
}

// chooseDisk returns the disk for a new block, or nil if none can be written.
func (s *Store) chooseDisk(repair bool) *disk {
	disks := s.writableDisks()
	if len(disks) == 0 {
		return nil
	}
	candidates := make([]candidate, len(disks))
	for i, d := range disks {
		candidates[i] = candidate{totalBytes: d.totalBytes, freeBytes: s.freeOn(d), troubled: d.troubled(), streams: int(d.streams.Load())}
	}
	return disks[draw(weights(candidates, repair), rand.Float64())]
}

// weights returns how likely each disk should be to take a block, so that they fill together.
// Only the best of them get any weight: those with room, then those without trouble, and for
// a repair those with the fewest streams, which keeps every disk at work.
func weights(candidates []candidate, repair bool) []float64 {
	ranks := make([]int, len(candidates))
	var freeShares []float64
	for i, c := range candidates {
		ranks[i] = c.rank(repair)
		if c.freeBytes > 0 {
			freeShares = append(freeShares, c.freeShare())
		}
	}
	maxFreeShare := 1.0
	if len(freeShares) > 0 {
		slices.Sort(freeShares)
		maxFreeShare = maxShareTimes * freeShares[(len(freeShares)-1)/2]
	}
	best := slices.Min(ranks)
	result := make([]float64, len(candidates))
	for i, c := range candidates {
		if ranks[i] == best {
			result[i] = max(float64(c.totalBytes)*min(c.freeShare(), maxFreeShare), 1)
		}
	}
	return result
}

func (c candidate) freeShare() float64 { return float64(c.freeBytes) / float64(max(c.totalBytes, 1)) }

// rank is lower for a better disk.
func (c candidate) rank(repair bool) int {
	const troubledRank, fullRank = 1 << 20, 1 << 21
	rank := 0
	if repair {
		rank = c.streams
	}
	if c.troubled {
		rank += troubledRank
	}
	if c.freeBytes <= 0 {
		rank += fullRank
	}
	return rank
}

// draw returns the index of the weight in which a point lies. The point is from 0 to 1, and
// some weight must be positive.
func draw(weights []float64, point float64) (chosen int) {
	var total float64
	for _, weight := range weights {
		total += weight
	}
	left := point * total
	for i, weight := range weights {
		if weight > 0 && left >= 0 {
			chosen = i
			left -= weight
		}
	}
	return chosen
}
