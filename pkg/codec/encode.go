package codec

import (
	"fmt"
	"sync"
)

// encoders maps a Code to the *Summer of its parities. MaxBlocks bounds how
// many codes there are.
var encoders sync.Map

// Encode overwrites the parity blocks with those of the data blocks. It takes
// every block of the stripe, or the same range of each, in index order.
func (c Code) Encode(blocks [][]byte) error {
	if c == (Code{}) {
		return errZeroCode
	}
	if len(blocks) != c.Blocks() {
		return fmt.Errorf("%v encodes %d blocks, but was given %d", c, c.Blocks(), len(blocks))
	}
	encoder, err := c.encoder()
	if err != nil {
		return err
	}
	return encoder.sum(blocks)
}

// encoder returns the Summer of the code's parities, which is made on first use.
func (c Code) encoder() (*Summer, error) {
	if cached, ok := encoders.Load(c); ok {
		return cached.(*Summer), nil
	}
	rows := make([][]byte, c.ParityBlocks())
	for r := range rows {
		row := c.generatorRow(c.DataBlocks() + r)
		rows[r] = row[:c.DataBlocks()]
	}
	encoder, err := NewSummer(rows)
	if err != nil {
		return nil, err
	}
	encoders.Store(c, encoder)
	return encoder, nil
}
