package placement

import (
	"fmt"
	"math"
	"slices"
	"testing"

	"github.com/d3store/d3store/pkg/codec"
)

func eachRS(t *testing.T, most int, check func(code codec.Code, k, m int)) {
	for k := 1; k < most; k++ {
		for m := 1; k+m <= most; m++ {
			check(mustCode(t, fmt.Sprintf("rs-%d-%d", k, m)), k, m)
		}
	}
}

func TestGroupsMeetLemmas1And2(t *testing.T) {
	eachRS(t, maxBlocks, func(code codec.Code, k, m int) {
		sizes, total, short := groupSizes(k+m, m), 0, 0
		for _, size := range sizes {
			total += size
			if size < m {
				short++
			}
		}
		if total != k+m || len(sizes) != ceilDiv(k+m, m) || sizes[0] != slices.Max(sizes) || sizes[0] > m {
			t.Errorf("%s has groups of %v", code, sizes)
		}
		if b := (k + m) % m; 0 < b && b < m-1 && short < 2 {
			t.Errorf("%s has groups of %v, want two with room", code, sizes)
		}
	})
}

// meanTraffic is μ for groups of these sizes in racks that all have room.
func meanTraffic(code codec.Code, sizes []int) float64 {
	f := layoutSpec{code: code, blocks: code.Blocks(), limit: code.Tolerance()}
	s, index := rowShape{groups: uint8(len(sizes)), spare: true, free: math.MaxUint32}, 0
	for group, size := range sizes {
		for range size {
			s.group[index] = uint8(group)
			index++
		}
	}
	traffic := 0
	for lost := range f.blocks {
		traffic += f.route(&s, lost).traffic()
	}
	return float64(traffic) / float64(f.blocks)
}

func TestGroupsReachLemma4(t *testing.T) {
	eachRS(t, maxBlocks, func(code codec.Code, k, m int) {
		if got := meanTraffic(code, groupSizes(k+m, m)); math.Abs(got-lemma4(code)) > 1e-9 {
			t.Errorf("%s: μ = %v, want %v", code, got, lemma4(code))
		}
	})
}

// Lemma 4 is not the least when k = m-1: a rack can then hold k blocks and still
// have room for the rebuilt one.
func TestLemma4IsTheLeastWithOneException(t *testing.T) {
	eachRS(t, 16, func(code codec.Code, k, m int) {
		beaten := false
		var split func(sizes []int, left, largest int)
		split = func(sizes []int, left, largest int) {
			if left == 0 && meanTraffic(code, sizes) < lemma4(code)-1e-9 {
				beaten = true
			}
			for size := 1; size <= min(left, largest); size++ {
				split(append(sizes, size), left-size, size)
			}
		}
		split(nil, k+m, m)
		if beaten != (k == m-1) {
			t.Errorf("%s: other groups beat the paper's: %v", code, beaten)
		}
	})
}

// Theorems 2 to 6, as far as racks go. Package repair checks the load on nodes.
func TestOnePeriodOfTheArraysIsExactlyEven(t *testing.T) {
	checked := 0
	for _, name := range []string{"rs-1-1", "rs-2-1", "rs-2-3", "rs-3-2", "rs-4-2", "rs-6-3", "rs-8-2", "rs-8-3", "rs-10-4", "rs-12-4", "lrc-4-2-1", "lrc-6-2-2"} {
		for _, racks := range []int{3, 4, 5, 7, 8, 9, 11, 12, 20} {
			for size := 1; size <= 6 && racks*size <= 60; size++ {
				code := mustCode(t, name)
				if f, err := newLayoutSpec(code, grid(racks, size)); err != nil || !arraysExist(f) {
					continue
				}
				checked++
				checkPeriod(t, mustNew(t, name, grid(racks, size), D3), racks*(racks-1)*size*size)
			}
		}
	}
	if checked < 150 {
		t.Errorf("only %d shapes have arrays", checked)
	}
}

func checkPeriod(t *testing.T, l *Layout, period int) {
	t.Helper()
	if l.Slots() != period {
		t.Fatalf("%s: want %d slots", l.Describe(), period)
	}
	f := l.spec
	held := make([]int, len(f.nodes)*f.blocks)
	for position := range uint64(period) {
		r := l.scheme.row(position)
		if !f.legal(&r) || f.inRack(&r, r.spare) != 0 {
			t.Fatalf("%s: slot %d is %v", l.Describe(), position, l.Home(position))
		}
		for index, node := range r.nodes[:f.blocks] {
			held[int(node)*f.blocks+index]++
		}
	}
	if slices.Min(held) != slices.Max(held) {
		t.Errorf("%s: a node holds a given block between %d and %d times", l.Describe(), slices.Min(held), slices.Max(held))
	}
	s := newSurvey(l, period)
	if _, worst := s.lambda(); worst != 0 {
		t.Errorf("%s: λ = %v", l.Describe(), worst)
	}
	if f.code.LocalGroups() == 0 && math.Abs(s.mu()-lemma4(f.code)) > 1e-9 {
		t.Errorf("%s: μ = %v, want %v", l.Describe(), s.mu(), lemma4(f.code))
	}
}

func TestWhereTheArraysExist(t *testing.T) {
	var without []int
	for racks := 3; racks <= 20; racks++ {
		if _, ok := mustNew(t, "rs-6-3", grid(racks, 3), D3).scheme.(*arrays); !ok {
			without = append(without, racks)
		}
	}
	if want := []int{3, 6, 10, 12, 14, 15, 18}; !slices.Equal(without, want) {
		t.Errorf("rs-6-3 has no arrays on %v racks, want %v", without, want)
	}
}

func TestLRCColumnsAreThePapersRule(t *testing.T) {
	for _, name := range []string{"lrc-4-2-1", "lrc-6-2-2", "lrc-12-2-2", "lrc-6-3-3", "lrc-4-1-1"} {
		code := mustCode(t, name)
		column := lrcColumns(code)
		k, l := code.DataBlocks(), code.LocalGroups()
		if got, want := int(slices.Max(column[:]))+1, max(k/l+1, code.ParityBlocks()); got != want {
			t.Errorf("%s uses %d columns, want %d", name, got, want)
		}
		for index := range code.Blocks() {
			helpers := lrcHelpers(code, index).Indexes()
			if _, err := code.Solve(index, helpers); err != nil {
				t.Errorf("%s: block %d from %v: %v", name, index, helpers, err)
			}
			if slices.ContainsFunc(helpers, func(helper int) bool { return column[helper] == column[index] }) {
				t.Errorf("%s: block %d shares a column with one of its helpers %v", name, index, helpers)
			}
		}
	}
}

func TestBalancedBelowOnePeriod(t *testing.T) {
	for _, racks := range []int{8, 6} {
		l := mustNew(t, "rs-6-3", grid(racks, 3), D3)
		for _, stripes := range []int{56, 100, 168, 250, 400, 750} {
			mean, _ := newSurvey(l, stripes).lambda()
			t.Logf("%d×3, %d stripes: mean λ %.3f", racks, stripes, mean)
			if mean > 0.15 {
				t.Error("want at most 0.15")
			}
		}
	}
}

// regionByRegion is the paper's own order: all n² stripes of one row of the rack
// array before any of the next.
type regionByRegion struct{ *arrays }

func (a regionByRegion) row(position uint64) row {
	slot, nodeRows := int(position)%a.slots(), a.n*a.n
	rackRow := slot / nodeRows
	return a.rowOf(rackRow/a.r*nodeRows+slot%nodeRows, rackRow%a.r)
}

func TestAPeriodHoldsThePapersStripesInABetterOrder(t *testing.T) {
	l := mustNew(t, "rs-6-3", grid(8, 3), D3)
	paper := &Layout{spec: l.spec, method: D3, scheme: regionByRegion{l.scheme.(*arrays)}}
	extra := map[row]int{}
	for position := range uint64(l.Slots()) {
		extra[l.scheme.row(position)]++
		extra[paper.scheme.row(position)]--
	}
	for r, n := range extra {
		if n != 0 {
			t.Fatalf("only one of the orders has %v", r)
		}
	}
	for _, stripes := range []int{56, 100, 168, 250, 400, 750} {
		ours, _ := newSurvey(l, stripes).lambda()
		theirs, _ := newSurvey(paper, stripes).lambda()
		t.Logf("%d stripes: mean λ %.3f in the paper's order", stripes, theirs)
		if theirs <= ours {
			t.Errorf("ours is %.3f", ours)
		}
	}
}
