package codec

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"
)

func encodedStripe(t *testing.T, code Code) [][]byte {
	t.Helper()
	blocks := randomBuffers(code.Blocks(), 40)
	if err := code.Encode(blocks); err != nil {
		t.Fatal(err)
	}
	return blocks
}

// rebuilds reports whether every missing block can be solved, and fails the test
// if one that can comes out with the wrong bytes.
func rebuilds(t *testing.T, code Code, blocks [][]byte, missing Set) bool {
	t.Helper()
	from := (firstBlocks(code.Blocks()) &^ missing).Indexes()
	for _, lost := range missing.Indexes() {
		coefficients, err := code.Solve(lost, from)
		if errors.Is(err, ErrUnrecoverable) {
			return false
		} else if err != nil {
			t.Fatal(err)
		}
		got := make([]byte, len(blocks[lost]))
		for i, index := range from {
			addMultiple(got, blocks[index], coefficients[i])
		}
		if !bytes.Equal(got, blocks[lost]) {
			t.Fatalf("%v without %v: block %d came out wrong", code, missing.Indexes(), lost)
		}
	}
	return true
}

// couldDecode counts equations, without looking at the generator.
func couldDecode(code Code, missing Set) bool {
	spare := code.ParityBlocks() - code.LocalGroups()
	var spent Set
	for _, index := range missing.Indexes() {
		if group := code.LocalGroup(index); group >= 0 && !spent.Has(group) {
			spent = spent.With(group)
		} else {
			spare--
		}
	}
	return spare >= 0
}

func TestEveryPatternThatTheShapeAllowsDecodes(t *testing.T) {
	for _, name := range []string{"rs-1-2", "rs-2-1", "rs-3-2", "rs-6-3", "rs-10-4", "lrc-4-2-1", "lrc-6-2-2", "lrc-12-2-2", "lrc-9-3-2"} {
		code := mustParse(t, name)
		blocks := encodedStripe(t, code)
		for missing := range Set(1) << code.Blocks() {
			want := couldDecode(code, missing)
			if rebuilds(t, code, blocks, missing) != want || code.Recoverable(missing) != want {
				t.Fatalf("%v without %v: want recoverable = %t", code, missing.Indexes(), want)
			}
		}
	}
}

func allCodes() []Code {
	var codes []Code
	for k := range MaxBlocks {
		for g := range MaxBlocks {
			if code, err := RS(k, g); err == nil {
				codes = append(codes, code)
			}
			for l := range k + 1 {
				if code, err := LRC(k, l, g); err == nil {
					codes = append(codes, code)
				}
			}
		}
	}
	return codes
}

func TestEveryCodeSurvivesItsTolerance(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, code := range allCodes() {
		blocks := encodedStripe(t, code)
		for count := code.Tolerance(); count <= code.ParityBlocks()+1; count++ {
			missing := SetOf(random.Perm(code.Blocks())[:count]...)
			got := rebuilds(t, code, blocks, missing)
			if got != code.Recoverable(missing) || !got && count == code.Tolerance() {
				t.Fatalf("%v without %v: rebuilt = %t, Recoverable = %t", code, missing.Indexes(), got, code.Recoverable(missing))
			}
		}
	}
}

// Recoverable trusts the shape for these codes, so check the two properties
// that justify it: coefficients differ, and so do sums from different groups.
func TestCosetsKeepGroupsApart(t *testing.T) {
	for _, code := range allCodes() {
		if !code.usesCosets() {
			continue
		}
		row := code.generatorRow(code.firstGlobal())
		owner := map[byte]int{}
		for i := range code.firstGlobal() {
			for j := range i {
				group, sum := code.LocalGroup(i), row[i]^row[j]
				if group != code.LocalGroup(j) {
					continue
				}
				if other, taken := owner[sum]; sum == 0 || taken && other != group {
					t.Fatalf("%v: blocks %d and %d sum to %#x", code, i, j, sum)
				}
				owner[sum] = group
			}
		}
	}
}

func TestEarlierBlocksArePreferred(t *testing.T) {
	code := mustParse(t, "lrc-4-2-1")
	if got, err := code.Solve(0, []int{2, 1, 1, 4, 3, 6}); err != nil || !bytes.Equal(got, []byte{0, 1, 0, 1, 0, 0}) {
		t.Errorf("local repair: got %v, %v", got, err)
	}
	if got, err := code.Basis([]int{4, 1, 0, 6, 6, 3, 2}); err != nil || !slices.Equal(got, []int{4, 1, 6, 3}) {
		t.Errorf("basis: got %v, %v", got, err)
	}
	if _, err := code.Basis([]int{0, 1, 4, 6}); !errors.Is(err, ErrUnrecoverable) {
		t.Errorf("dependent blocks: got %v", err)
	}
}

func BenchmarkRecoverable(b *testing.B) {
	code, missing := mustParse(b, "lrc-12-2-2"), SetOf(0, 1, 6, 7)
	for b.Loop() {
		code.Recoverable(missing)
	}
}
