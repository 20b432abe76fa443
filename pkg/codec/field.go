package codec

// This file is the scalar arithmetic of GF(2⁸), for coefficients only. Block
// bytes go through the reedsolomon library, which uses the same field.

const (
	fieldPolynomial = 0x11d
	fieldOrder      = 255 // of the multiplicative group
)

// The powers are listed twice over, so that a sum of two logarithms needs no
// reduction.
var powers, logarithms = fieldTables()

func fieldTables() (exp [2 * fieldOrder]byte, log [256]int) {
	value := 1
	for i := range fieldOrder {
		exp[i] = byte(value)
		exp[i+fieldOrder] = byte(value)
		log[value] = i
		value <<= 1
		if value > 0xff {
			value ^= fieldPolynomial
		}
	}
	return exp, log
}

func multiply(a, b byte) byte {
	if a == 0 || b == 0 {
		return 0
	}
	return powers[logarithms[a]+logarithms[b]]
}

// inverse returns 1/a; a must not be 0.
func inverse(a byte) byte { return powers[fieldOrder-logarithms[a]] }

// addMultiple adds factor·from to sum.
func addMultiple(sum, from []byte, factor byte) {
	for i, value := range from {
		sum[i] ^= multiply(factor, value)
	}
}
