package oa

import (
	"slices"
	"testing"
)

func TestAnyTwoColumnsShowEveryPairOnce(t *testing.T) {
	for n := 1; n <= 36; n++ {
		ring := NewRing(n)
		columns := min(ring.Columns(), 40)
		cells := ring.Array(columns)
		if len(cells) != n*n*columns {
			t.Fatalf("OA(%d,%d) has %d cells", n, columns, len(cells))
		}
		for a := range columns {
			for b := range a {
				seen := make([]bool, n*n)
				for row := range slices.Chunk(cells, columns) {
					seen[int(row[a])*n+int(row[b])] = true
				}
				if slices.Contains(seen, false) {
					t.Fatalf("OA(%d,%d): columns %d and %d miss a pair", n, columns, a, b)
				}
			}
		}
	}
}

func TestColumnsFollowTheSmallestPrimePower(t *testing.T) {
	for n, want := range map[int]int{2: 3, 6: 3, 8: 9, 9: 10, 12: 4, 20: 5, 31: 32, 100: 5, 256: 257} {
		if got := NewRing(n).Columns(); got != want {
			t.Errorf("%d symbols give %d columns, want %d", n, got, want)
		}
	}
}

func TestRowsBelowFullWidth(t *testing.T) {
	for n := 2; n <= 64; n++ {
		ring := NewRing(n)
		columns := ring.Columns() - 1
		rows := slices.Collect(slices.Chunk(ring.Array(columns), columns))
		for i, row := range rows {
			want := columns
			if i < n {
				want = 1
			}
			if got := len(slices.Compact(slices.Sorted(slices.Values(row)))); got != want {
				t.Fatalf("n=%d: row %d has %d symbols, want %d", n, i, got, want)
			}
			for j, first := range rows[i-i%n] {
				if int(row[j]) != ring.Add(int(first), i%n) {
					t.Fatalf("n=%d: row %d is not the first of its run plus %d", n, i, i%n)
				}
			}
		}
	}
}
