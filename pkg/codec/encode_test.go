package codec

import (
	"bytes"
	"encoding/hex"
	"math/rand/v2"
	"slices"
	"testing"
)

func randomBuffers(count, length int) [][]byte {
	source := rand.NewChaCha8([32]byte{byte(count), byte(length)})
	buffers := make([][]byte, count)
	for i := range buffers {
		buffers[i] = make([]byte, length)
		_, _ = source.Read(buffers[i])
	}
	return buffers
}

// The vectors were computed apart from this package, from the formulas in its
// comment. If this test fails, stored parities can no longer be read.
func TestGoldenGenerator(t *testing.T) {
	for name, want := range map[string][]string{
		"rs-2-1":     {"0101"},
		"rs-3-2":     {"010101", "ec6d50"},
		"rs-6-3":     {"010101010101", "ec6d50385761", "73a3d9c65908"},
		"rs-10-4":    {"01010101010101010101", "ec6d503857618b2dd171", "73a3d9c65908c1ad3f95", "f24a2bb58275fba1df20"},
		"lrc-4-2-1":  {"01010000", "00000101", "0198022d"},
		"lrc-6-2-2":  {"010101000000", "000000010101", "01984e022d9c", "014e9904255e"},
		"lrc-12-2-2": {"010101010101000000000000", "000000000000010101010101", "01984e0a99d6022d9c142fb1", "014e99444fd704255e0d217b"},
		"lrc-4-1-2":  {"01010101", "ec6d5038", "73a3d9c6"},
		"lrc-6-2-3":  {"010101000000", "000000010101", "ec6d50385761", "73a3d9c65908", "f24a2bb58275"},
	} {
		code := mustParse(t, name)
		k := code.DataBlocks()
		// The parities of an identity matrix are the generator's rows.
		blocks := randomBuffers(code.Blocks(), k)
		for i := range k {
			clear(blocks[i])
			blocks[i][i] = 1
		}
		if err := code.Encode(blocks); err != nil {
			t.Fatal(err)
		}
		var got []string
		for _, parity := range blocks[k:] {
			got = append(got, hex.EncodeToString(parity))
		}
		if !slices.Equal(got, want) {
			t.Errorf("%v: got %q, want %q", code, got, want)
		}
	}
}

// The shapes and lengths straddle those at which the library changes routine.
func TestSumMatchesScalarArithmetic(t *testing.T) {
	for _, shape := range [][2]int{{1, 1}, {3, 2}, {10, 10}, {11, 1}, {2, 12}, {31, 3}} {
		for _, length := range []int{0, 1, 63, 64, 65, 1000, 33001} {
			rows := randomBuffers(shape[1], shape[0])
			rows[0][0] = 0
			buffers := randomBuffers(shape[0]+shape[1], length)
			in, out := buffers[:shape[0]], buffers[shape[0]:]
			summer, err := NewSummer(rows)
			if err != nil {
				t.Fatal(err)
			}
			if err := summer.Sum(in, out); err != nil {
				t.Fatal(err)
			}
			for r, row := range rows {
				want := make([]byte, length)
				for j, coefficient := range row {
					addMultiple(want, in[j], coefficient)
				}
				if !bytes.Equal(out[r], want) {
					t.Fatalf("shape %v, %d bytes: output %d is wrong", shape, length, r)
				}
			}
		}
	}
}

func TestBadArgumentsAreRefused(t *testing.T) {
	code := mustParse(t, "rs-2-1")
	summer, err := NewSummer([][]byte{{1, 2}})
	if err != nil {
		t.Fatal(err)
	}
	errorOf := func(_ any, err error) error { return err }
	for name, err := range map[string]error{
		"zero code":       Code{}.Encode(nil),
		"too few blocks":  code.Encode(randomBuffers(2, 8)),
		"unequal blocks":  code.Encode([][]byte{{1}, {2}, nil}),
		"no rows":         errorOf(NewSummer(nil)),
		"ragged rows":     errorOf(NewSummer([][]byte{{1}, {1, 2}})),
		"too many inputs": errorOf(NewSummer(randomBuffers(1, maxSumBuffers))),
		"swapped buffers": summer.Sum(randomBuffers(1, 8), randomBuffers(2, 8)),
		"lost index":      errorOf(code.Solve(3, []int{0, 1})),
		"helper index":    errorOf(code.Solve(0, []int{1, -1})),
		"basis index":     errorOf(code.Basis([]int{0, 1, 3})),
	} {
		if err == nil {
			t.Errorf("%s: no error", name)
		}
	}
}

func BenchmarkEncode(b *testing.B) {
	const cellBytes = 256 << 10
	code := mustParse(b, "rs-6-3")
	blocks := randomBuffers(code.Blocks(), cellBytes)
	b.SetBytes(int64(code.DataBlocks()) * cellBytes)
	for b.Loop() {
		if err := code.Encode(blocks); err != nil {
			b.Fatal(err)
		}
	}
}

func BenchmarkNewSummer(b *testing.B) {
	rows := randomBuffers(1, 6)
	for b.Loop() {
		if _, err := NewSummer(rows); err != nil {
			b.Fatal(err)
		}
	}
}
