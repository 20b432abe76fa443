package codec

// vector holds one coefficient for each data block, or for each vector that a rowReducer
// has accepted.
type vector [MaxBlocks]byte

// generatorRow returns a block as a sum of the data blocks. The package comment
// defines it; stored parities depend on every value.
func (c Code) generatorRow(index int) vector {
	var row vector
	if index < c.DataBlocks() {
		row[index] = 1
		return row
	}
	for j := range c.DataBlocks() {
		row[j] = c.parityCoefficient(index, j)
	}
	return row
}

// parityCoefficient returns the factor of a data block in the parity block with the given
// index.
func (c Code) parityCoefficient(index, dataIndex int) byte {
	global := index - c.firstGlobal()
	switch {
	case c.local == 0:
		return cauchy(global, dataIndex)
	case global < 0: // a local parity
		if c.LocalGroup(index) == c.LocalGroup(dataIndex) {
			return 1
		}
		return 0
	case c.usesCosets():
		size := c.groupDataBlocks()
		logarithm := dataIndex/size + cosetCount*(dataIndex%size)
		return powers[logarithm*(global+1)%fieldOrder]
	default:
		return cauchy(global+1, dataIndex)
	}
}

// cosetCount is the number of cosets of GF(16)'s 15 nonzero elements in GF(2⁸).
const cosetCount = 17

// usesCosets reports whether each local group draws its coefficients from a
// coset of its own. A coset with zero is closed under addition, so the sum of
// two coefficients of one group never equals such a sum of another, and that is
// what decoding two losses in each of two groups needs. With l ≥ 2, MaxBlocks
// keeps a group within a coset's 15 elements, and l below cosetCount.
func (c Code) usesCosets() bool { return c.local >= 2 && c.global <= 2 }

// cauchy returns an entry of a matrix in which every square submatrix is
// invertible. Scaling the columns keeps that, and makes row 0 a plain xor.
func cauchy(row, column int) byte {
	return multiply(byte(MaxBlocks^column), inverse(byte((MaxBlocks+row)^column)))
}
