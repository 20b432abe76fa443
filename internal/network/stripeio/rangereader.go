package stripeio

import (
	"io"
	"slices"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/blockformat"
	"github.com/d3store/d3store/internal/base/stripeinfo"
	"github.com/d3store/d3store/internal/network/blockio"
	"github.com/d3store/d3store/internal/network/planwire"
	"github.com/d3store/d3store/pkg/codec"
)

// summedBlock stands for the index of a stream that is a sum over many blocks.
const summedBlock = -1

// rangeReader reads a range of one stripe. That is either whole rows, which come from any k
// blocks, or part of one row, for which only the bytes asked for reach the client. Either
// way a degraded read moves no more over the client's link than a healthy one, unless a chain
// of sums fails: part of a row then costs the whole row.
type rangeReader struct {
	*stripeReader
	from, to  int64 // from advances as bytes are written out
	wholeRows bool

	streams []*blockPrefetcher // nil if too few blocks are left
	// reusable has the streams of whole rows that were fine when another failed, by index.
	reusable map[int]*blockPrefetcher
	// toDecode has the data blocks that are not among the streams, and decoder sums them.
	toDecode []int
	decoder  *codec.Summer
}

// open starts the streams for what is left of the range.
func (r *rangeReader) open() {
	r.streams = nil
	r.toDecode = nil
	r.decoder = nil
	defer r.closeReusable()
	ranks := r.ranks()
	if !r.wholeRows && r.openPartOfRow(ranks) {
		return
	}
	// Part of a row that cannot be had any other way is cut from the whole row.
	r.wholeRows = true
	r.openRows(ranks)
}

func (r *rangeReader) closeStreams() {
	for _, stream := range r.streams {
		stream.close()
	}
	r.streams = nil
}

func (r *rangeReader) closeReusable() {
	for _, stream := range r.reusable {
		stream.close()
	}
	r.reusable = nil
}

func (r *rangeReader) addStream(index int, vertex *api.Vertex, offset, length int64, canAvoid bool) {
	request := &api.CombineRequest{Vertex: vertex, Offset: offset, Length: length}
	stream := blockio.Open(r.ctx, r.pool, r.nodes[vertex.Node].GetAddress(), request)
	r.streams = append(r.streams, startPrefetcher(r.ctx, index, stream, length, r.geometry.CellBytes, canAvoid))
}

// openPartOfRow opens a stream for each cell that the range touches. It reports false, with
// none open, if a cell can be neither read nor summed.
func (r *rangeReader) openPartOfRow(ranks []blockRank) bool {
	row := r.geometry.RowAt(r.from)
	missing := unhealthyBlocks(ranks)
	for at := r.from; at < r.to; {
		index := int((at - row.Start) / row.Width)
		inCell := (at - row.Start) % row.Width
		offset := row.BlockOffset + inCell
		length := min(row.Width-inCell, r.to-at)
		at += length
		if ranks[index] == healthy {
			r.addStream(index, stripeinfo.PlainRead(r.stripe, index), offset, length, r.code.Recoverable(missing.With(index)))
			continue
		}
		chain, err := r.nodes.planner().Chain(r.code, stripeinfo.Holders(r.stripe), missing, index)
		if err != nil {
			r.closeStreams()
			return false
		}
		r.addStream(summedBlock, planwire.Vertex(r.stripe, chain), offset, length, true)
	}
	return true
}

// openRows opens a stream for each of the best k blocks. It opens none if too few are left.
func (r *rangeReader) openRows(ranks []blockRank) {
	chosen, err := chooseBlocks(r.code, ranks)
	if err != nil {
		return
	}
	r.toDecode, r.decoder, err = decoderFor(r.code, chosen)
	if err != nil {
		return
	}
	first := r.geometry.RowAt(r.from)
	last := r.geometry.RowAt(r.to - 1)
	length := last.BlockOffset + last.Width - first.BlockOffset
	for _, index := range chosen {
		canAvoid := r.code.Recoverable(unhealthyBlocks(ranks).With(index))
		if stream := r.reusable[index]; stream != nil {
			delete(r.reusable, index)
			stream.canAvoid = canAvoid
			r.streams = append(r.streams, stream)
			continue
		}
		r.addStream(index, stripeinfo.PlainRead(r.stripe, index), first.BlockOffset, length, canAvoid)
	}
}

// decoderFor returns the data blocks that are not among the chosen ones, and the sums that
// give them. Both are nil if every data block was chosen.
func decoderFor(code codec.Code, chosen []int) (toDecode []int, decoder *codec.Summer, err error) {
	var coefficients [][]byte
	for index := range code.DataBlocks() {
		if slices.Contains(chosen, index) {
			continue
		}
		row, err := code.Solve(index, chosen)
		if err != nil {
			return nil, nil, err
		}
		toDecode = append(toDecode, index)
		coefficients = append(coefficients, row)
	}
	if len(toDecode) == 0 {
		return nil, nil, nil
	}
	decoder, err = codec.NewSummer(coefficients)
	return toDecode, decoder, err
}

// copyTo writes the range to w, and reads around every block that fails. It always ends:
// each failure rules out a block, a chain or an old place until more has been written.
func (r *rangeReader) copyTo(w io.Writer) error {
	defer r.closeStreams()
	defer r.closeReusable()
	for r.from < r.to {
		if err := r.advance(w); err != nil {
			return err
		}
	}
	return nil
}

// advance writes the next row, or else opens other streams for it.
func (r *rangeReader) advance(w io.Writer) error {
	if r.streams == nil {
		if err := r.retryAllBlocks(); err != nil {
			return err
		}
		r.open()
		return nil
	}
	if err := r.receiveRow(); err != nil {
		return r.readAround()
	}
	// Datanodes end the streams of a reader that pauses, which it may do any number of
	// times. So only retries without progress count.
	r.retries = 0
	return r.writeRow(w)
}

// receiveRow takes the next cell from every stream that does not hold it already.
func (r *rangeReader) receiveRow() error {
	for _, stream := range r.streams {
		if stream.current.frame != nil {
			continue
		}
		if err := stream.next(r.streams, r.SlowAfter); err != nil {
			return err
		}
	}
	return nil
}

// readAround rules out the blocks whose streams have failed, and opens others.
func (r *rangeReader) readAround() error {
	if err := r.ctx.Err(); err != nil {
		return err
	}
	streams := r.streams
	r.streams = nil
	// Starting every stream again would throw away what is on its way to us.
	r.reusable = map[int]*blockPrefetcher{}
	for _, stream := range streams {
		if r.wholeRows && stream.err == nil {
			r.reusable[stream.index] = stream
		} else {
			stream.close()
		}
	}
	for _, stream := range streams {
		switch {
		case stream.err == nil:
		case stream.index == summedBlock:
			// Nothing says which link of the chain broke. Reading blocks one by one will.
			r.wholeRows = true
		default:
			if err := r.noteFailure(stream.index, stream.err); err != nil {
				return err
			}
		}
	}
	r.open()
	return nil
}

// writeRow writes the part of the received cells that lies in the range, and releases them.
func (r *rangeReader) writeRow(w io.Writer) error {
	var received [][]byte
	for _, stream := range r.streams {
		defer stream.release()
		received = append(received, stream.current.data)
	}
	if !r.wholeRows {
		return r.writeCells(w, received, r.from)
	}
	decoded := make([][]byte, len(r.toDecode))
	for i := range decoded {
		frame := blockformat.NewFrame()
		defer frame.Release()
		decoded[i] = frame[:len(received[0])]
	}
	cells, err := r.dataCells(received, decoded)
	if err != nil {
		return err
	}
	return r.writeCells(w, cells, r.geometry.RowAt(r.from).Start)
}

// writeCells takes consecutive cells, the first of which begins at an offset in the stripe.
func (r *rangeReader) writeCells(w io.Writer, cells [][]byte, at int64) error {
	for _, cell := range cells {
		end := at + int64(len(cell))
		if to := min(end, r.to); to > r.from {
			if _, err := w.Write(cell[r.from-at : to-at]); err != nil {
				return err
			}
			r.from = to
		}
		at = end
	}
	return nil
}

// dataCells puts a row's data cells in order, and decodes those that did not come.
func (r *rangeReader) dataCells(received, decoded [][]byte) ([][]byte, error) {
	cells := make([][]byte, r.code.DataBlocks())
	for i, stream := range r.streams {
		if stream.index < len(cells) {
			cells[stream.index] = received[i]
		}
	}
	if r.decoder == nil {
		return cells, nil
	}
	for i, index := range r.toDecode {
		cells[index] = decoded[i]
	}
	return cells, r.decoder.Sum(received, decoded)
}
