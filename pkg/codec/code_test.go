package codec

import (
	"math"
	"slices"
	"strings"
	"testing"
)

func mustParse(tb testing.TB, name string) Code {
	tb.Helper()
	code, err := Parse(name)
	if err != nil {
		tb.Fatal(err)
	}
	return code
}

func TestParse(t *testing.T) {
	for want, spellings := range map[string][]string{
		"rs-6-3":    {"rs-6-3", "RS(6,3)", "6+3", " 6 + 3\r\n", "\ufeffRs ( 6, 3 )", "rs 6 3"},
		"lrc-4-2-1": {"lrc-4-2-1", "LRC(4,2,1)", "lrc (4, 2, 1)"},
		"rs-31-1":   {"31+1"},
	} {
		for _, text := range spellings {
			if got := mustParse(t, text); got != mustParse(t, want) || got.String() != want {
				t.Errorf("%q = %v, want %s", text, got, want)
			}
		}
	}
	for reason, texts := range map[string][]string{
		"not a code":   {"", "rs", "rs-6", "rs-6-3-1", "rs(6,3", "1 0+3", "-6+3", "99999999999999999999+1"},
		"at least 1":   {"rs-0-3", "6+0", "lrc-4-0-1", "lrc-4-2-0"},
		"at most 32":   {"rs-30-3", "rs-262-3", "lrc-28-2-3"},
		"equal groups": {"lrc-5-2-1", "lrc-2-4-1"},
	} {
		for _, text := range texts {
			if _, err := Parse(text); err == nil || !strings.Contains(err.Error(), reason) {
				t.Errorf("%q: got %v, want an error saying %q", text, err, reason)
			}
		}
	}
	if _, err := RS(math.MaxInt, math.MaxInt); err == nil {
		t.Error("counts whose sum overflows were accepted")
	}
}

func TestLocalGroup(t *testing.T) {
	for name, want := range map[string][]int{
		"rs-2-1":    {-1, -1, -1},
		"lrc-4-2-1": {0, 0, 1, 1, 0, 1, -1},
	} {
		code := mustParse(t, name)
		var got []int
		for index := range code.Blocks() {
			got = append(got, code.LocalGroup(index))
		}
		if !slices.Equal(got, want) {
			t.Errorf("%v: groups %v, want %v", code, got, want)
		}
	}
}

func TestSet(t *testing.T) {
	s := SetOf(31, 0, 5, 5, -1, 32).With(7).Without(5)
	if got := s.Indexes(); !slices.Equal(got, []int{0, 7, 31}) || s.Len() != 3 || !s.Has(31) || s.Has(5) || s.Has(-1) {
		t.Errorf("got %v", got)
	}
}

func TestRowsTileTheStripe(t *testing.T) {
	for _, k := range []int64{1, 2, 6} {
		for length := range 3*k*4 + 2 {
			g := Geometry{DataBlocks: int(k), CellBytes: 4, Length: length}
			var start, blockOffset, rows int64
			for ; start < length; rows++ {
				row := g.RowAt(start)
				padding := row.Width*k - row.Length
				last := start+row.Length == length
				if row.Start != start || row.BlockOffset != blockOffset || row != g.RowAt(start+row.Length-1) ||
					padding < 0 || padding >= k || !last && row.Length != k*g.CellBytes {
					t.Fatalf("%+v: row at %d is %+v", g, start, row)
				}
				start, blockOffset = start+row.Length, blockOffset+row.Width
			}
			if rows != g.Rows() || blockOffset != g.BlockBytes() || g.RowAt(length) != (Row{Start: length, BlockOffset: blockOffset}) {
				t.Fatalf("%+v: walked %d rows and %d bytes a block, but it has %d and %d", g, rows, blockOffset, g.Rows(), g.BlockBytes())
			}
		}
	}
}
