package placement

// golden is the step of the SplitMix64 generator.
const golden = 0x9E3779B97F4A7C15

// scramble is one output of SplitMix64. It is spelled out because stored
// layouts depend on it, and math/rand does not promise its sequences for ever.
func scramble(x uint64) uint64 {
	x += golden
	x = (x ^ x>>30) * 0xBF58476D1CE4E5B9
	x = (x ^ x>>27) * 0x94D049BB133111EB
	return x ^ x>>31
}

// dice gives the search the same choices on every run.
type dice struct{ state uint64 }

// roll returns a number from 0 to n-1.
func (d *dice) roll(n int) int {
	d.state += golden
	return int(scramble(d.state) >> 32 * uint64(n) >> 32)
}

func (d *dice) shuffle(list []int) {
	for i := range list {
		j := d.roll(i + 1)
		list[i], list[j] = list[j], list[i]
	}
}
