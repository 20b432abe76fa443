package codec

// rowReducer is Gaussian elimination, one vector at a time. It remembers how each
// reduced vector arose, so it can express a vector in terms of those added.
type rowReducer struct {
	width        int               // coefficients in a vector: k
	rank         int               // how many vectors it has accepted
	pivots       [MaxBlocks]int    // the first nonzero column of each reduced vector
	reduced      [MaxBlocks]vector // zero at all earlier pivots
	combinations [MaxBlocks]vector // each reduced vector as a sum of the accepted ones
}

// add accepts v, and reports true, if it is independent of those before it.
func (r *rowReducer) add(v vector) bool {
	var combination vector
	for i := range r.rank {
		r.eliminate(i, &v, &combination)
	}
	for column, value := range v[:r.width] {
		if value != 0 {
			combination[r.rank] = 1
			r.pivots[r.rank] = column
			r.reduced[r.rank] = v
			r.combinations[r.rank] = combination
			r.rank++
			return true
		}
	}
	return false
}

// eliminate clears pivot i of v, and notes in combination what it took away.
func (r *rowReducer) eliminate(i int, v, combination *vector) {
	pivot := r.pivots[i]
	if v[pivot] == 0 {
		return
	}
	factor := multiply(v[pivot], inverse(r.reduced[i][pivot]))
	addMultiple(v[pivot:], r.reduced[i][pivot:r.width], factor)
	addMultiple(combination[:], r.combinations[i][:i+1], factor)
}
