package placement

// splitMixStep is the step of the SplitMix64 generator.
const splitMixStep = 0x9E3779B97F4A7C15

// splitMix64 is one output of SplitMix64. It is spelled out because stored
// layouts depend on it, and math/rand does not promise its sequences for ever.
func splitMix64(x uint64) uint64 {
	x += splitMixStep
	x = (x ^ x>>30) * 0xBF58476D1CE4E5B9
	x = (x ^ x>>27) * 0x94D049BB133111EB
	return x ^ x>>31
}

// rng is a seeded random number generator, which gives the search the same choices on every
// run.
type rng struct{ state uint64 }

// intN returns a number from 0 to n-1.
func (r *rng) intN(n int) int {
	r.state += splitMixStep
	return int(splitMix64(r.state) >> 32 * uint64(n) >> 32)
}

func (r *rng) shuffle(list []int) {
	for i := range list {
		j := r.intN(i + 1)
		list[i], list[j] = list[j], list[i]
	}
}
