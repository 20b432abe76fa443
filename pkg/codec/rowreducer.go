package codec

// rowReducer is Gaussian elimination, one vector at a time. It remembers how each
// reduced vector arose, so it can express a vector in terms of those added.
type rowReducer struct {
	width        int // coefficients in a vector: k
	rank         int
	pivots       [MaxBlocks]int    // the first nonzero column of each reduced vector
	reduced      [MaxBlocks]vector // zero at all earlier pivots
	combinations [MaxBlocks]vector // each reduced vector as a sum of the accepted ones
}

// add accepts v, and reports true, if it is independent of those before it.
func (s *rowReducer) add(v vector) bool {
	var recipe vector
	for i := range s.rank {
		s.eliminate(i, &v, &recipe)
	}
	for column, value := range v[:s.width] {
		if value != 0 {
			recipe[s.rank] = 1
			s.pivots[s.rank], s.reduced[s.rank], s.combinations[s.rank] = column, v, recipe
			s.rank++
			return true
		}
	}
	return false
}

// eliminate clears pivot i of v, and notes in recipe what it took away.
func (s *rowReducer) eliminate(i int, v, recipe *vector) {
	pivot := s.pivots[i]
	if v[pivot] == 0 {
		return
	}
	factor := multiply(v[pivot], inverse(s.reduced[i][pivot]))
	addMultiple(v[pivot:], s.reduced[i][pivot:s.width], factor)
	addMultiple(recipe[:], s.combinations[i][:i+1], factor)
}
