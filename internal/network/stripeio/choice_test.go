package stripeio

import (
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/d3store/d3store/pkg/codec"
)

func TestTheBestBlocksAreChosen(t *testing.T) {
	code, err := codec.Parse("rs-2-2")
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		ranks []blockRank
		want  []int
	}{
		{[]blockRank{healthy, healthy, healthy, healthy}, []int{0, 1}},
		{[]blockRank{slow, healthy, doubtful, healthy}, []int{1, 3}},
		{[]blockRank{doubtful, unusable, slow, doubtful}, []int{0, 2}},
		{[]blockRank{unusable, unusable, unusable, healthy}, nil},
	} {
		got, err := chooseBlocks(code, c.ranks)
		slices.Sort(got)
		if !slices.Equal(got, c.want) || (err != nil) != (c.want == nil) {
			t.Errorf("%v gives %v: %v", c.ranks, got, err)
		}
	}
}

func TestARangeIsCutWhereRowsBegin(t *testing.T) {
	type cut struct {
		from, to  int64
		wholeRows bool
	}
	r := &stripeReader{geometry: codec.Geometry{DataBlocks: 2, CellBytes: 10, Length: 100}}
	for _, want := range [][]cut{
		{{0, 100, true}},
		{{3, 7, false}},
		{{20, 25, false}},
		{{15, 20, false}, {20, 25, false}},
		{{15, 20, false}, {20, 60, true}, {60, 61, false}},
	} {
		var got []cut
		for _, part := range r.ranges(want[0].from, want[len(want)-1].to) {
			got = append(got, cut{part.from, part.to, part.wholeRows})
		}
		if !slices.Equal(got, want) {
			t.Errorf("got %v, want %v", got, want)
		}
	}
}

type emptyReader struct{}

func (emptyReader) Read([]byte) (int, error) { return 0, nil }

func TestFillTellsAnEndFromAFailure(t *testing.T) {
	for name, c := range map[string]struct {
		rest  io.Reader
		ended bool
		err   error
	}{
		"the end":     {strings.NewReader(""), true, nil},
		"cut short":   {iotest.ErrReader(io.ErrUnexpectedEOF), false, io.ErrUnexpectedEOF},
		"no progress": {emptyReader{}, false, io.ErrNoProgress},
	} {
		n, ended, err := Fill(io.MultiReader(iotest.OneByteReader(strings.NewReader("abc")), c.rest), make([]byte, 5))
		if n != 3 || ended != c.ended || !errors.Is(err, c.err) {
			t.Errorf("%s: got %d, %v, %v", name, n, ended, err)
		}
	}
}
