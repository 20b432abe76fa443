package codec

import (
	"errors"
	"fmt"
	"slices"

	"github.com/klauspost/reedsolomon"
)

// maxSumBuffers bounds inputs plus outputs. Beyond it the library changes to
// another field and ignores our coefficients.
const maxSumBuffers = 256

// Summer computes fixed linear sums of buffers: a lost block from its helpers,
// or one rack's share of that. It is cheap enough to make for each stream.
type Summer struct {
	inputs, outputs int
	encoder         reedsolomon.Encoder
}

// NewSummer returns a Summer with one output for each row. A row holds one
// coefficient for each input. The rows are copied.
func NewSummer(rows [][]byte) (*Summer, error) {
	if len(rows) == 0 || len(rows[0]) == 0 {
		return nil, errors.New("a sum needs at least one row with at least one coefficient")
	}
	inputs := len(rows[0])
	outputs := len(rows)
	if inputs+outputs > maxSumBuffers {
		return nil, fmt.Errorf("a sum has at most %d inputs and outputs together, not %d", maxSumBuffers, inputs+outputs)
	}
	for r, row := range rows {
		if len(row) != inputs {
			return nil, fmt.Errorf("row %d of a sum has %d coefficients, but row 0 has %d", r, len(row), inputs)
		}
	}
	encoder, err := reedsolomon.New(inputs, outputs,
		reedsolomon.WithCustomMatrix(rows),
		reedsolomon.WithInversionCache(false),
		// Many streams run at once, so splitting one across cores only adds overhead.
		reedsolomon.WithMaxGoroutines(1))
	if err != nil {
		return nil, fmt.Errorf("prepare a sum of %d inputs: %w", inputs, err)
	}
	return &Summer{inputs: inputs, outputs: outputs, encoder: encoder}, nil
}

// Sum sets out[r] to Σ rows[r][j]·in[j]. All the buffers must have one length.
func (s *Summer) Sum(in, out [][]byte) error {
	if len(in) != s.inputs || len(out) != s.outputs {
		return fmt.Errorf("a sum of %d inputs into %d outputs was given %d and %d", s.inputs, s.outputs, len(in), len(out))
	}
	return s.sum(slices.Concat(in, out))
}

// sum is Sum on one list of buffers: the inputs followed by the outputs.
func (s *Summer) sum(buffers [][]byte) error {
	length := len(buffers[0])
	for i, buffer := range buffers {
		if len(buffer) != length {
			return fmt.Errorf("buffers must have one length, but buffer %d has %d bytes and buffer 0 has %d", i, len(buffer), length)
		}
	}
	if length == 0 {
		return nil
	}
	return s.encoder.Encode(buffers)
}
