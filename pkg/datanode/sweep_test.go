package datanode

import (
	"context"
	"slices"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/d3store/d3store/api"
)

func TestTheSweepTrashesOnlyWhatIsJudgedDead(t *testing.T) {
	f := newFakeLeader(t)
	_, blocks := f.encode(1)
	_, others := f.encode(2)
	n := f.start("a").hold(append(blocks, others[2])...)
	n.rot(others[2])
	sweeper := newSweeper(n.Server)
	if sweeper.sweep(t.Context(), true) == nil {
		t.Error("a sweep passed with no leader to ask")
	}
	f.locked(func() {
		f.judge = func([]*api.Copy) ([]api.Verdict, error) { return []api.Verdict{api.Verdict_VERDICT_DEAD}, nil }
	})
	if sweeper.sweep(t.Context(), true) == nil || len(n.stored()) != 6 {
		t.Fatalf("with too few verdicts, %v are left", n.stored())
	}

	// Block 4 gets a verdict that only a later release could know.
	f.locked(func() {
		f.judge = func(copies []*api.Copy) (verdicts []api.Verdict, _ error) {
			for _, c := range copies {
				verdicts = append(verdicts, api.Verdict(c.Index))
			}
			return verdicts, nil
		}
	})
	must(t, sweeper.sweep(t.Context(), true))
	if left := n.stored(); len(left) != 5 || slices.Contains(left, nameOf(blocks[api.Verdict_VERDICT_DEAD].Copy)) {
		t.Errorf("%v are left", left)
	}
	f.locked(func() {
		if len(f.offers) != 1 || !proto.Equal(f.offers[0].Found, blocks[api.Verdict_VERDICT_OFFER].Expected) {
			t.Errorf("only the good copy should be offered: %v", f.offers)
		}
	})
}

// scrubOnce runs one pass over the first disk, beside the node's own scrub, which is off.
func (n *node) scrubOnce(ctx context.Context) error {
	scrubber := newScrubber(n.Server, 1)
	scrubber.every.Store(int64(time.Hour))
	return scrubber.loadScrub(n.store.Disks()[0], newPacer(0)).pass(ctx)
}

func TestAnAuditReadsHeadersAndAScrubReadsEverything(t *testing.T) {
	f := newFakeLeader(t)
	_, blocks := f.encode(1)
	const rotten, cleared, stillBad, absent = 1, 2, 3, 4
	n := f.start("a").hold(blocks[:absent]...)
	n.rot(blocks[rotten])
	n.rot(blocks[stillBad])
	f.locked(func() {
		for i, b := range blocks {
			f.assigned = append(f.assigned, &api.Assigned{Expected: b.Expected, Bad: i == cleared || i == stillBad})
		}
	})
	for _, pass := range []struct {
		run  func() error
		want []uint32
	}{
		{func() error { _, err := n.auditor.auditPage(t.Context(), 0); return err }, []uint32{cleared, absent}},
		{func() error { return n.scrubOnce(t.Context()) }, []uint32{rotten, cleared, absent}},
	} {
		must(t, pass.run())
		var got []uint32
		for len(f.reports) > 0 {
			finding := <-f.reports
			got = append(got, finding.Expected.Copy.Index)
			if (finding.Problem == "") != (finding.Expected.Copy.Index == cleared) {
				t.Errorf("reported %v", finding)
			}
		}
		if !slices.Equal(got, pass.want) {
			t.Errorf("reported blocks %v, want %v", got, pass.want)
		}
	}
}
