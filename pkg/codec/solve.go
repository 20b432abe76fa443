package codec

import (
	"errors"
	"fmt"
)

// ErrUnrecoverable means that the blocks on offer do not determine the data.
var ErrUnrecoverable = errors.New("too many blocks are lost")

// Recoverable reports whether a stripe can be rebuilt without the missing
// blocks. It ignores indexes that the code does not have, and does not allocate.
func (c Code) Recoverable(missing Set) bool {
	missing &= firstBlocks(c.Blocks())
	if missing.Len() <= c.Tolerance() {
		return true
	}
	if c.local == 0 || !c.shapeAllows(missing) {
		return false
	}
	return c.usesCosets() || c.survivorsHaveFullRank(missing)
}

// shapeAllows reports whether any LRC of this shape could decode the loss: a
// local parity covers one loss in its group, and each other loss uses up a
// global parity.
func (c Code) shapeAllows(missing Set) bool {
	uncovered := missing.Len()
	for group := range c.LocalGroups() {
		if missing&c.groupMembers(group) != 0 {
			uncovered--
		}
	}
	return uncovered <= int(c.global)
}

// survivorsHaveFullRank reports whether k of the blocks that are not missing are
// independent.
func (c Code) survivorsHaveFullRank(missing Set) bool {
	reducer := rowReducer{width: c.DataBlocks()}
	for index := 0; index < c.Blocks() && reducer.rank < reducer.width; index++ {
		if !missing.Has(index) {
			reducer.add(c.generatorRow(index))
		}
	}
	return reducer.rank == reducer.width
}

// Basis returns the first k independent blocks of preferred, in that order.
// Every block of the stripe can be solved from them. If there are fewer, the
// error matches ErrUnrecoverable.
func (c Code) Basis(preferred []int) ([]int, error) {
	if err := c.checkIndexes(preferred...); err != nil {
		return nil, err
	}
	reducer := rowReducer{width: c.DataBlocks()}
	basis := make([]int, 0, reducer.width)
	for _, index := range preferred {
		if reducer.add(c.generatorRow(index)) {
			basis = append(basis, index)
		}
		if reducer.rank == reducer.width {
			return basis, nil
		}
	}
	return nil, fmt.Errorf("%w: %v needs %d independent blocks, but blocks %v hold %d",
		ErrUnrecoverable, c, reducer.width, preferred, reducer.rank)
}

// Solve returns one coefficient for each entry of from, such that block lost is
// Σ coefficients[i]·block[from[i]]. It uses the shortest prefix of from that
// will do, and a block that is not needed gets zero. To repair an LRC locally,
// list the lost block's group first. If from does not determine the block, the
// error matches ErrUnrecoverable.
func (c Code) Solve(lost int, from []int) ([]byte, error) {
	if err := c.checkIndexes(lost); err != nil {
		return nil, err
	}
	if err := c.checkIndexes(from...); err != nil {
		return nil, err
	}
	var (
		reducer     = rowReducer{width: c.DataBlocks()}
		rest        = c.generatorRow(lost)
		combination vector
		positions   [MaxBlocks]int // in from, of each vector that reducer accepted
	)
	for position, index := range from {
		if !reducer.add(c.generatorRow(index)) {
			continue
		}
		positions[reducer.rank-1] = position
		reducer.eliminate(reducer.rank-1, &rest, &combination)
		if rest == (vector{}) {
			coefficients := make([]byte, len(from))
			for i := range reducer.rank {
				coefficients[positions[i]] = combination[i]
			}
			return coefficients, nil
		}
	}
	return nil, fmt.Errorf("%w: block %d of %v cannot be rebuilt from blocks %v", ErrUnrecoverable, lost, c, from)
}
