package main

import (
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/d3store/d3store/internal/app/simulate"
)

func TestSimulateGivesThePapersFigures(t *testing.T) {
	s := offline(t)
	if got := ask[simulate.Outcome](s, "simulate", "--racks=8", "--nodes=3", "--code=rs-3-2", "--fail=all"); len(got.Failed) != 24 || math.Abs(got.CrossRackBlocks-1.2) > 1e-9 {
		t.Errorf("with each node lost in turn: %+v", got)
	}
	// 189 lost blocks put 54 on each link, and 7 TB take 7,000 s at 1 GB/s.
	got := ask[simulate.Outcome](s, "simulate", "--racks=8", "--nodes=3", "--code=6+3", "--node-size=7TB", "--link-speed=8Gbit")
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
		got := ask[simulate.Outcome](offline(t), args...)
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

	if got := ask[simulate.Outcome](s, "simulate", "--topology=1,1,1", "--code=2+1", "--stripes=5", "--fail=r0n0,r1n0"); got.UnrecoverableBlocks != 10 {
		t.Errorf("with two of three lost: %+v", got)
	}
	s.fails(1, "9", "simulate", "--topology=2,2", "--code=6+3")
}
