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

// chained stands for the index of a feed that is a sum over many blocks.
const chained = -1

// rangeReader reads a range of one stripe: either whole rows, from any k blocks, or part
// of one row, for which only the bytes asked for reach the client. Either way a
// degraded read moves no more over the client's link than a healthy one.
type rangeReader struct {
	*stripeReader
	from, to int64 // from advances
	rows     bool

	feeds []*blockPrefetcher // nil if too few blocks are left
	// spared are feeds of whole rows that were fine when another failed, by index.
	spared map[int]*blockPrefetcher
	// For rows with data blocks to decode: which, and how.
	absent []int
	summer *codec.Summer
}

func (s *rangeReader) open() {
	s.feeds, s.absent, s.summer = nil, nil, nil
	defer s.closeSpared()
	standings := s.standings()
	if !s.rows && s.openPart(standings) {
		return
	}
	// Part of a row that cannot be had any other way is cut from the whole row.
	s.rows = true
	s.openRows(standings)
}

func (s *rangeReader) close() {
	for _, f := range s.feeds {
		f.close()
	}
	s.feeds = nil
}

func (s *rangeReader) closeSpared() {
	for _, f := range s.spared {
		f.close()
	}
	s.spared = nil
}

func (s *rangeReader) direct(index int) *api.Vertex {
	return stripeinfo.Single(s.stripe.Blocks[index].Node, stripeinfo.ExpectedOf(s.stripe, index))
}

func (s *rangeReader) addFeed(index int, vertex *api.Vertex, offset, length int64, canAvoid bool) {
	stream := blockio.Open(s.ctx, s.pool, s.nodes[vertex.Node].GetAddress(), &api.CombineRequest{Vertex: vertex, Offset: offset, Length: length})
	s.feeds = append(s.feeds, startPrefetcher(s.ctx, index, stream, length, s.geometry.CellBytes, canAvoid))
}

func (s *rangeReader) openPart(standings []standing) bool {
	row, missing := s.geometry.RowAt(s.from), unsound(standings)
	for at := s.from; at < s.to; {
		index, inCell := int((at-row.Start)/row.Width), (at-row.Start)%row.Width
		length := min(row.Width-inCell, s.to-at)
		if standings[index] == sound {
			s.addFeed(index, s.direct(index), row.BlockOffset+inCell, length, s.code.Recoverable(missing.With(index)))
		} else if chain, err := s.nodes.planner().Chain(s.code, stripeinfo.Holders(s.stripe), missing, index); err == nil {
			s.addFeed(chained, planwire.Vertex(s.stripe, chain), row.BlockOffset+inCell, length, true)
		} else {
			s.close()
			return false
		}
		at += length
	}
	return true
}

func (s *rangeReader) openRows(standings []standing) {
	chosen, err := basis(s.code, standings)
	if err != nil {
		return
	}
	var coefficients [][]byte
	for index := range s.code.DataBlocks() {
		if !slices.Contains(chosen, index) {
			row, err := s.code.Solve(index, chosen)
			if err != nil {
				return
			}
			s.absent, coefficients = append(s.absent, index), append(coefficients, row)
		}
	}
	if len(s.absent) > 0 {
		if s.summer, err = codec.NewSummer(coefficients); err != nil {
			return
		}
	}
	first, last := s.geometry.RowAt(s.from), s.geometry.RowAt(s.to-1)
	for _, index := range chosen {
		canAvoid := s.code.Recoverable(unsound(standings).With(index))
		if f := s.spared[index]; f != nil {
			delete(s.spared, index)
			f.canAvoid, s.feeds = canAvoid, append(s.feeds, f)
			continue
		}
		s.addFeed(index, s.direct(index), first.BlockOffset, last.BlockOffset+last.Width-first.BlockOffset, canAvoid)
	}
}

// drain writes the span to w, and reads around every block that fails. Each
// failure rules out a block, a chain or an old place until more has been written,
// so this ends. A nil span is empty.
func (s *rangeReader) drain(w io.Writer) error {
	if s == nil {
		return nil
	}
	defer s.close()
	defer s.closeSpared()
	for s.from < s.to {
		var err error
		if s.feeds == nil {
			if err = s.startAfresh(); err == nil {
				s.open()
			}
		} else if err = s.receive(); err == nil {
			// A reader that pauses has its streams ended, however often.
			err, s.starts = s.emit(w), 0
		} else {
			err = s.readAround()
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// receive takes the next cell from every feed that does not hold it already.
func (s *rangeReader) receive() error {
	for _, f := range s.feeds {
		if f.cell.frame != nil {
			continue
		}
		if err := f.next(s.feeds, s.SlowAfter); err != nil {
			return err
		}
	}
	return nil
}

func (s *rangeReader) readAround() error {
	if err := s.ctx.Err(); err != nil {
		return err
	}
	// Starting every feed afresh would throw away what is on its way to us.
	feeds := s.feeds
	s.feeds, s.spared = nil, map[int]*blockPrefetcher{}
	for _, f := range feeds {
		if s.rows && f.err == nil {
			s.spared[f.index] = f
		} else {
			f.close()
		}
	}
	for _, f := range feeds {
		switch {
		case f.err == nil:
		case f.index == chained:
			// Nothing says which link of the chain broke. Reading blocks one by one will.
			s.rows = true
		default:
			if err := s.blame(f.index, f.err); err != nil {
				return err
			}
		}
	}
	s.open()
	return nil
}

func (s *rangeReader) emit(w io.Writer) error {
	var cells [][]byte
	for _, f := range s.feeds {
		defer f.release()
		cells = append(cells, f.cell.data)
	}
	at := s.from
	if s.rows {
		at = s.geometry.RowAt(s.from).Start
		decoded := make([][]byte, len(s.absent))
		for i := range decoded {
			frame := blockformat.NewFrame()
			defer frame.Release()
			decoded[i] = frame[:len(cells[0])]
		}
		var err error
		if cells, err = s.dataCells(cells, decoded); err != nil {
			return err
		}
	}
	for _, cell := range cells {
		end := at + int64(len(cell))
		if to := min(end, s.to); to > s.from {
			if _, err := w.Write(cell[s.from-at : to-at]); err != nil {
				return err
			}
			s.from = to
		}
		at = end
	}
	return nil
}

// dataCells puts a row's data cells in order, and decodes those that did not come.
func (s *rangeReader) dataCells(received, decoded [][]byte) ([][]byte, error) {
	cells := make([][]byte, s.code.DataBlocks())
	for i, f := range s.feeds {
		if f.index < len(cells) {
			cells[f.index] = received[i]
		}
	}
	if s.summer == nil {
		return cells, nil
	}
	for i, index := range s.absent {
		cells[index] = decoded[i]
	}
	return cells, s.summer.Sum(received, decoded)
}
