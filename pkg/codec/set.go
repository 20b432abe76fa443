package codec

import "math/bits"

// Set is a set of block indexes: bit i stands for block i. An index outside
// 0 to MaxBlocks-1 is never a member, and adding one changes nothing.
type Set uint32

// SetOf returns the set of the given indexes.
func SetOf(indexes ...int) Set {
	var s Set
	for _, i := range indexes {
		s = s.With(i)
	}
	return s
}

// Has reports whether i is in the set.
func (s Set) Has(i int) bool { return s&singleton(i) != 0 }

// With returns the set with i added.
func (s Set) With(i int) Set { return s | singleton(i) }

// Without returns the set with i removed.
func (s Set) Without(i int) Set { return s &^ singleton(i) }

// Len returns the number of members.
func (s Set) Len() int { return bits.OnesCount32(uint32(s)) }

// Indexes returns the members in rising order.
func (s Set) Indexes() []int {
	indexes := make([]int, 0, s.Len())
	for s != 0 {
		indexes = append(indexes, bits.TrailingZeros32(uint32(s)))
		s &= s - 1 // This clears the lowest bit.
	}
	return indexes
}

// singleton returns the set of i alone, or the empty set if i is out of range.
func singleton(i int) Set { return 1 << uint(i) }

// firstBlocks returns the set of 0 to n-1.
func firstBlocks(n int) Set { return singleton(n) - 1 }
