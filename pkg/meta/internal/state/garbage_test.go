package state

import (
	"slices"
	"testing"
	"time"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/stripeinfo"
	"github.com/d3store/d3store/pkg/meta/internal/record"
)

func TestVerdictsThroughAStripesLife(t *testing.T) {
	r := newRig(t)
	commit := r.write("k")
	id, home := commit.Stripes[0].Id, commit.Stripes[0].Blocks[0].Node
	written, away := &api.Copy{Stripe: id}, r.spare(commit.Stripes[0])
	r.verdict("pending", away, written, later)
	r.verdict("stripe not yet issued", home, &api.Copy{Stripe: id + 100}, keep)
	r.verdict("another incarnation", home, &api.Copy{Stripe: id + 1<<counterBits}, keep)
	r.do(commit, nil)
	r.verdict("recorded", home, written, keep)
	r.verdict("a substitute that was not used", away, written, discard)
	r.verdict("epoch not yet issued", away, &api.Copy{Stripe: id, Epoch: id + 100}, keep)

	move := r.startMove(r.stripe(id), 0, away)
	moved := &api.Copy{Stripe: id, Epoch: move.Epoch}
	r.verdict("reserved", away, moved, keep)
	r.verdict("about to be replaced", home, written, keep)
	r.finish(move)
	r.verdict("moved", away, moved, keep)
	r.verdict("left at home", home, written, later)
	r.finish(r.startMove(r.stripe(id), 0, home))
	r.do(&record.Liveness{Down: []string{home}}, nil)
	r.verdict("the recorded copy is out of reach", away, moved, later)
	r.do(&record.Liveness{Up: []string{home}}, nil)
	r.verdict("moved on", away, moved, discard)
	r.verdict("an older epoch on the same node", home, written, discard)

	last := stripeinfo.ExpectedOf(r.stripe(id), 0).Copy
	r.wait(time.Hour)
	r.remove("k")
	r.wait(grace - 1)
	r.verdict("within the grace", home, last, keep)
	r.clock++
	_, changes, err := r.db.Apply([]Entry{r.entry("", &record.Tick{})})
	must(t, err)
	r.verdict("past the grace", home, last, discard)
	if !slices.Contains(changes.Tombstoned[home], id) || len(changes.Suspects) > 0 {
		t.Errorf("%s is not told of its tombstone, or a node must search: %v", home, changes)
	}
}

func TestAMoveCommitsOnlyIfItIsStillSafe(t *testing.T) {
	for what, spoil := range map[string]func(*rig, *api.Stripe, *api.Block){
		"new leader":    func(r *rig, _ *api.Stripe, _ *api.Block) { r.do(&record.Found{}, nil) },
		"overtaken":     func(r *rig, s *api.Stripe, b *api.Block) { r.finish(r.startMove(s, 1, b.Node)) },
		"wrong CRC":     func(_ *rig, _ *api.Stripe, b *api.Block) { b.Crc32C++ },
		"disk gone":     func(_ *rig, _ *api.Stripe, b *api.Block) { b.Disk++ },
		"shared node":   func(_ *rig, s *api.Stripe, b *api.Block) { b.Node = s.Blocks[1].Node },
		"target failed": func(r *rig, _ *api.Stripe, b *api.Block) { r.reshape(&record.Reshape{Fail: []string{b.Node}}) },
		"target drains": func(r *rig, _ *api.Stripe, b *api.Block) { r.reshape(&record.Reshape{Drain: b.Node}) },
		"target down":   func(r *rig, _ *api.Stripe, b *api.Block) { r.do(&record.Liveness{Down: []string{b.Node}}, nil) },
	} {
		t.Run(what, func(t *testing.T) {
			r := newRig(t)
			stripe := r.put("k")
			move := r.startMove(stripe, 0, r.spare(stripe))
			spoil(r, stripe, move.Blocks[0])
			if r.finish(move) {
				t.Error("it committed")
			}
			r.verdict("old copy", stripe.Blocks[0].Node, &api.Copy{Stripe: stripe.Id}, keep)
			r.verdict("new copy", move.Blocks[0].Node, &api.Copy{Stripe: stripe.Id, Epoch: move.Epoch}, discard)
		})
	}
}

func TestOnlyAFindingThatMatchesTheRecordCounts(t *testing.T) {
	r := newRig(t)
	stripe := r.put("k")
	wrongCRC, wrongEpoch, wrongNode := report(stripe, 0, "rot"), report(stripe, 0, "rot"), report(stripe, 0, "rot")
	wrongCRC.Findings[0].Expected.Crc32C++
	wrongEpoch.Findings[0].Expected.Copy.Epoch++
	wrongNode.Caller.Node = stripe.Blocks[1].Node
	for i, request := range []*api.ReportRequest{wrongCRC, wrongEpoch, wrongNode, report(stripe, 0, "rot"), report(stripe, 0, "")} {
		r.do(request, nil)
		if r.stripe(stripe.Id).Blocks[0].Bad != (i == 3) {
			t.Errorf("after report %d: %v", i, r.stripe(stripe.Id))
		}
	}
}

func TestAHoldKeepsExactlyWhatItsBackupNames(t *testing.T) {
	r := newRig(t)
	gone, named := r.put("gone"), r.put("named")
	r.remove("gone")
	r.wait(time.Second)
	counter := read(r, func(tx *Tx) uint64 { return tx.Cluster().Counter })
	r.do(&record.Hold{From: int64(r.clock), Until: int64(24 * time.Hour), Counter: counter}, nil)
	newer := r.put("newer")
	r.remove("named", "newer")
	r.wait(23 * time.Hour)
	if r.stripe(gone.Id) != nil || r.stripe(newer.Id) != nil || !read(r, func(tx *Tx) bool { return tx.MustKeep(tx.Stripe(named.Id)) }) {
		t.Fatal("only the stripe that the backup names should be left")
	}
	r.refused(&record.Reshape{Remove: named.Blocks[0].Node, ShapeVersion: r.db.ClusterConfig().Version}, api.Reason_REASON_REFUSED)
	r.wait(time.Hour + grace)
	if r.stripe(named.Id) != nil {
		t.Fatal("the hold never ended")
	}
}
