package stripeio

import (
	"fmt"
	"io"

	"github.com/d3store/d3store/internal/base/blockformat"
)

// maxEmptyReads is how often in a row a reader may return neither a byte nor an error.
const maxEmptyReads = 100

// source is the bytes to store. It reads ahead, so that no stripe is reserved for bytes
// that never come.
type source struct {
	reader   io.Reader
	sizeHint int64
	frame    *blockformat.Frame
	ahead    []byte // read into frame, and not yet taken
	ended    bool
	taken    int64
}

func newSource(r io.Reader, sizeHint int64) *source {
	return &source{reader: r, sizeHint: sizeHint, frame: blockformat.NewFrame()}
}

func (s *source) close() { s.frame.Release() }

// left reports whether any bytes remain, and how many. The number is 0 if it is unknown.
func (s *source) left() (more bool, bytes int64, err error) {
	if len(s.ahead) == 0 {
		n, err := s.fill(s.frame[:])
		if err != nil {
			return false, 0, err
		}
		s.ahead = s.frame[:n]
	}
	ahead := int64(len(s.ahead))
	switch {
	case s.ended:
		bytes = ahead
	case s.sizeHint-s.taken >= ahead:
		bytes = s.sizeHint - s.taken
	}
	return ahead > 0, bytes, nil
}

// take fills buf, or as much of it as the source has left.
func (s *source) take(buf []byte) (int, error) {
	n := copy(buf, s.ahead)
	s.ahead = s.ahead[n:]
	more, err := s.fill(buf[n:])
	n += more
	s.taken += int64(n)
	return n, err
}

func (s *source) fill(buf []byte) (n int, err error) {
	if !s.ended {
		n, s.ended, err = Fill(s.reader, buf)
	}
	return n, err
}

// Fill reads until buf is full or r has ended. It is used in place of io.ReadFull, whose
// io.ErrUnexpectedEOF cannot be told from the reader's own: that would store a body that
// was cut short.
func Fill(r io.Reader, buf []byte) (filled int, ended bool, err error) {
	emptyReads := 0
	for filled < len(buf) {
		n, err := r.Read(buf[filled:])
		filled += n
		if err == io.EOF {
			return filled, true, nil
		}
		if n > 0 {
			emptyReads = 0
		} else {
			emptyReads++
		}
		if err == nil && emptyReads > maxEmptyReads {
			err = io.ErrNoProgress
		}
		if err != nil {
			return filled, false, fmt.Errorf("read the object's bytes: %w", err)
		}
	}
	return filled, false, nil
}
