package main

import (
	"math"
	"slices"
	"strings"
	"testing"
)

func TestSimulateGivesThePapersFigures(t *testing.T) {
	s := offline(t)
	for code, want := range map[string]float64{"rs-2-1": 2, "rs-3-2": 1.2, "rs-6-3": 2} {
		got := ask[outcome](s, "simulate", "--racks=8", "--nodes=3", "--code", code, "--fail=all")
		if math.Abs(got.CrossRackBlocks-want) > 1e-9 || got.WorstImbalance != 0 || got.Fullest != 1 {
			t.Errorf("%s: got %+v, want %v blocks across racks", code, got, want)
		}
	}
	// 189 lost blocks put 54 on each link, and 7 TB take 7,000 s at 1 GB/s.
	got := ask[outcome](s, "simulate", "--racks=8", "--nodes=3", "--code=6+3", "--node-size=7TB", "--link-speed=8Gbit")
	if math.Abs(got.Seconds-2000) > 1e-6 {
		t.Errorf("the repair takes %v s, want 2000", got.Seconds)
	}
	if text := s.ok("simulate", "--racks=8", "--nodes=3", "--code=6+3"); !strings.Contains(text, "D³") || !strings.Contains(text, "random") {
		t.Errorf("a person gets no comparison:\n%s", text)
	}
}

func TestSimulateDetailAddsUpToItsSummary(t *testing.T) {
	for _, flags := range []string{"--code=rs-3-2", "--code=lrc-4-2-1", "--code=rs-6-3 --placement=random --repair-method=plain"} {
		args := strings.Fields("simulate --topology=3,3,4,5,3,3,3,3 --stripes=100 --fail=R2N1 --detail " + flags)
		got := ask[outcome](offline(t), args...)
		crossed := 0
		for _, r := range got.Repairs {
			nodes := got.Stripes[r.Stripe]
			if nodes[r.Index] != "r2n1" || slices.Contains(nodes, r.Target) || len(r.Reads) == 0 || slices.Contains(r.Reads, r.Index) {
				t.Errorf("%s: repair %+v of %v", flags, r, nodes)
			}
			for _, hop := range r.Transfers {
				if hop[0][:2] != hop[1][:2] {
					crossed++
				}
			}
		}
		if len(got.Stripes) != 100 || len(got.Repairs) != int(got.LostBlocks) || float64(crossed)/float64(got.LostBlocks) != got.CrossRackBlocks {
			t.Errorf("%s: %d hops cross racks in %d repairs of %d blocks, but the summary says %v",
				flags, crossed, len(got.Repairs), got.LostBlocks, got.CrossRackBlocks)
		}
	}
}

func TestSimulateCountsWhatCannotBeRebuilt(t *testing.T) {
	s := offline(t)
	if got := ask[outcome](s, "simulate", "--topology=1,1,1", "--code=2+1", "--stripes=5"); got.HomelessBlocks != 5 {
		t.Errorf("with no spare node: %+v", got)
	}
	if got := ask[outcome](s, "simulate", "--topology=1,1,1", "--code=2+1", "--stripes=5", "--fail=r0n0,r1n0"); got.UnrecoverableBlocks != 10 {
		t.Errorf("with two of three lost: %+v", got)
	}
	s.fails(1, "9", "simulate", "--topology=2,2", "--code=6+3")
}
