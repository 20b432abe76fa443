package stripeio

import (
	"fmt"
	"io"

	"github.com/d3store/d3store/internal/base/blockformat"
)

// source is the bytes to store. It looks ahead, so that no stripe is reserved
// for bytes that never come.
type source struct {
	reader io.Reader
	hint   int64
	frame  *blockformat.Frame
	ahead  []byte
	ended  bool
	size   int64 // taken so far
}

func newSource(r io.Reader, hint int64) *source {
	return &source{reader: r, hint: hint, frame: blockformat.NewFrame()}
}

func (s *source) close() { s.frame.Release() }

// left reports whether any bytes remain, and how many, or 0 if that is unknown.
func (s *source) left() (more bool, bytes int64, err error) {
	if len(s.ahead) == 0 {
		n, err := s.fill(s.frame[:])
		if s.ahead = s.frame[:n]; err != nil {
			return false, 0, err
		}
	}
	switch ahead := int64(len(s.ahead)); {
	case s.ended:
		bytes = ahead
	case s.hint-s.size >= ahead:
		bytes = s.hint - s.size
	}
	return len(s.ahead) > 0, bytes, nil
}

// take fills buf, or as much of it as the object has left.
func (s *source) take(buf []byte) (int, error) {
	n := copy(buf, s.ahead)
	s.ahead = s.ahead[n:]
	more, err := s.fill(buf[n:])
	n += more
	s.size += int64(n)
	return n, err
}

func (s *source) fill(buf []byte) (n int, err error) {
	if !s.ended {
		n, s.ended, err = Fill(s.reader, buf)
	}
	return n, err
}

// Fill is not io.ReadFull, whose io.ErrUnexpectedEOF could not be told from the
// reader's own: that would store a body that was cut short.
func Fill(r io.Reader, buf []byte) (filled int, ended bool, err error) {
	for empty := 0; filled < len(buf) && !ended; {
		n, err := r.Read(buf[filled:])
		if filled, empty = filled+n, empty+1; n > 0 {
			empty = 0
		}
		if ended = err == io.EOF; err == nil && empty > 100 {
			err = io.ErrNoProgress
		}
		if err != nil && !ended {
			return filled, false, fmt.Errorf("read the object's bytes: %w", err)
		}
	}
	return filled, ended, nil
}
