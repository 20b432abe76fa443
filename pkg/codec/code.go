package codec

import (
	"errors"
	"fmt"
)

// MaxBlocks is the most blocks, data and parity together, that a stripe has.
const MaxBlocks = 32

var errZeroCode = errors.New("no code given; make one with Parse, RS or LRC")

// Code names an erasure code. Equal codes compare equal. The zero Code has no
// blocks and codes nothing.
type Code struct {
	data, local, global uint8
}

// RS returns the Reed-Solomon code with k data blocks and m parity blocks.
func RS(k, m int) (Code, error) {
	if err := checkCounts(k, m); err != nil {
		return Code{}, fmt.Errorf("RS(%d,%d) is impossible: %w", k, m, err)
	}
	return Code{data: uint8(k), global: uint8(m)}, nil
}

// LRC returns the locally repairable code whose k data blocks form l equal
// groups with one local parity each, and which has g global parities.
func LRC(k, l, g int) (Code, error) {
	err := checkCounts(k, l, g)
	if err == nil && k%l != 0 {
		err = fmt.Errorf("%d data blocks do not split into %d equal groups; choose a number of groups that divides %d", k, l, k)
	}
	if err != nil {
		return Code{}, fmt.Errorf("LRC(%d,%d,%d) is impossible: %w", k, l, g, err)
	}
	return Code{data: uint8(k), local: uint8(l), global: uint8(g)}, nil
}

// checkCounts checks that each count of blocks is positive, and that together they fit a
// stripe.
func checkCounts(counts ...int) error {
	remaining := MaxBlocks
	for _, n := range counts {
		if n < 1 {
			return errors.New("each number must be at least 1")
		}
		if n > remaining {
			return fmt.Errorf("a stripe has at most %d blocks, data and parity together", MaxBlocks)
		}
		remaining -= n
	}
	return nil
}

// String returns the code's name, such as rs-6-3 or lrc-4-2-1.
func (c Code) String() string {
	if c.local > 0 {
		return fmt.Sprintf("lrc-%d-%d-%d", c.data, c.local, c.global)
	}
	return fmt.Sprintf("rs-%d-%d", c.data, c.global)
}

// DataBlocks returns k.
func (c Code) DataBlocks() int { return int(c.data) }

// ParityBlocks returns m for RS, and l+g for an LRC.
func (c Code) ParityBlocks() int { return int(c.local) + int(c.global) }

// Blocks returns the number of blocks in a stripe.
func (c Code) Blocks() int { return c.DataBlocks() + c.ParityBlocks() }

// LocalGroups returns l for an LRC, and 0 for RS.
func (c Code) LocalGroups() int { return int(c.local) }

// LocalGroup returns the local group of a block, or -1 if it is in none, as a
// global parity and every RS block are.
func (c Code) LocalGroup(index int) int {
	switch {
	case c.local == 0 || index < 0 || index >= c.firstGlobal():
		return -1
	case index < c.DataBlocks():
		return index / c.groupDataBlocks()
	default:
		return index - c.DataBlocks()
	}
}

// Tolerance returns how many blocks a stripe can lose, whichever they are: m
// for RS, and g+1 for an LRC.
func (c Code) Tolerance() int {
	if c.local > 0 {
		return int(c.global) + 1
	}
	return int(c.global)
}

// firstGlobal returns the index of the first global parity.
func (c Code) firstGlobal() int { return int(c.data) + int(c.local) }

func (c Code) groupDataBlocks() int { return int(c.data / c.local) }

// groupMembers returns a local group's data blocks and its parity.
func (c Code) groupMembers(group int) Set {
	size := c.groupDataBlocks()
	return (firstBlocks(size) << (group * size)).With(c.DataBlocks() + group)
}

func (c Code) checkIndexes(indexes ...int) error {
	if c == (Code{}) {
		return errZeroCode
	}
	for _, index := range indexes {
		if index < 0 || index >= c.Blocks() {
			return fmt.Errorf("%v has no block %d; its indexes run from 0 to %d", c, index, c.Blocks()-1)
		}
	}
	return nil
}
