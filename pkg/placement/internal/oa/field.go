package oa

// field is GF(p^e). An element is a polynomial over GF(p), written as the
// number that has its coefficients for digits in base p.
type field struct {
	prime, size int
	exp, log    []int
}

// newField tries each rule "x^e = tail" until the powers of x reach every
// non-zero element, which only happens in a field.
func newField(prime, size int) field {
	f := field{prime: prime, size: size, exp: make([]int, size-1), log: make([]int, size)}
	for tail := 1; tail < size; tail++ {
		if f.tabulate(tail) {
			return f
		}
	}
	panic("oa: no primitive polynomial; the size is not a power of the prime")
}

func (f field) tabulate(tail int) bool {
	power := 1
	for i := range f.exp {
		if i > 0 && power <= 1 {
			return false
		}
		f.exp[i] = power
		f.log[power] = i
		shifted := power * f.prime
		power = shifted % f.size
		for range shifted / f.size {
			power = f.add(power, tail)
		}
	}
	return power == 1
}

func (f field) add(a, b int) int {
	sum := 0
	for unit := 1; unit < f.size; unit *= f.prime {
		sum += (a/unit + b/unit) % f.prime * unit
	}
	return sum
}

func (f field) mul(a, b int) int {
	if a == 0 || b == 0 {
		return 0
	}
	return f.exp[(f.log[a]+f.log[b])%(f.size-1)]
}
