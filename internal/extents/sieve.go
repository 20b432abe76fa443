package extents

import (
	"errors"
	"io"

	"github.com/d3store/d3store/api"
)

// Sieve takes the bytes of a Cover of an Ordered list, and writes those of the
// list to w.
func Sieve(w io.Writer, cover, list []*api.Extent) io.Writer {
	s := &sieve{w: w}
	for _, outer := range cover {
		for at := outer.Offset; at < outer.Offset+outer.Length; list = list[1:] {
			s.runs = append(s.runs, run{list[0].Offset - at, list[0].Length})
			at = list[0].Offset + list[0].Length
		}
	}
	return s
}

type run struct{ skip, keep int64 }

type sieve struct {
	w    io.Writer
	runs []run
}

func (s *sieve) Write(data []byte) (int, error) {
	for rest := data; len(rest) > 0; {
		if len(s.runs) == 0 {
			return 0, errors.New("more bytes came than the extents hold")
		}
		r := &s.runs[0]
		skip := min(r.skip, int64(len(rest)))
		keep := min(r.keep, int64(len(rest))-skip)
		if keep > 0 {
			if _, err := s.w.Write(rest[skip : skip+keep]); err != nil {
				return 0, err
			}
		}
		if r.skip, r.keep, rest = r.skip-skip, r.keep-keep, rest[skip+keep:]; r.keep == 0 {
			s.runs = s.runs[1:]
		}
	}
	return len(data), nil
}
