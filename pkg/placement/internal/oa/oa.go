package oa

import "math"

// Ring is the product of one finite field for each prime that divides n. Its
// elements are the symbols 0 to n-1, in mixed radix.
type Ring struct {
	n      int
	fields []field
}

// NewRing returns the ring of n symbols, for n of at least 1.
func NewRing(n int) Ring {
	r := Ring{n: n}
	for prime := 2; n > 1; prime++ {
		size := 1
		for n%prime == 0 {
			n /= prime
			size *= prime
		}
		if size > 1 {
			r.fields = append(r.fields, newField(prime, size))
		}
	}
	return r
}

// Columns is the width of the widest array that Array can build: one more than
// the size of the smallest field.
func (r Ring) Columns() int {
	columns := math.MaxInt
	for _, f := range r.fields {
		columns = min(columns, f.size+1)
	}
	return columns
}

// Add returns the sum of two symbols.
func (r Ring) Add(a, b int) int {
	return r.combine(a, b, field.add)
}

// Array returns an OA(n, columns), row after row. Row slope·n + x holds
// x + slope·j in column j.
//
// Below the greatest width, the first n rows are constant, no other row repeats
// a symbol, and row slope·n + x is row slope·n with x added to every entry.
func (r Ring) Array(columns int) []uint16 {
	cells := make([]uint16, 0, r.n*r.n*columns)
	for slope := range r.n {
		for x := range r.n {
			for j := range columns {
				symbol := r.combine(x, slope, func(f field, x, slope int) int {
					if j == f.size {
						// The field has no element left to name this column by.
						return slope
					}
					return f.add(x, f.mul(slope, j))
				})
				cells = append(cells, uint16(symbol))
			}
		}
	}
	return cells
}

// combine applies op to a and b in each field separately.
func (r Ring) combine(a, b int, op func(f field, a, b int) int) int {
	result := 0
	unit := 1
	for _, f := range r.fields {
		result += op(f, a/unit%f.size, b/unit%f.size) * unit
		unit *= f.size
	}
	return result
}
