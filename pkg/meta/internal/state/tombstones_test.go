package state

import (
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/level"
	"github.com/d3store/d3store/internal/base/stripeinfo"
	"github.com/d3store/d3store/pkg/meta/internal/record"
)

func (r *rig) expectTombstones(why, node string, want ...*api.Copy) {
	r.Helper()
	got := read(r, func(tx *Tx) *api.ListTombstonesResponse { return tx.Tombstones(node, nil, nil) })
	if !proto.Equal(&api.ListTombstonesResponse{Copies: got.Copies}, &api.ListTombstonesResponse{Copies: want}) {
		r.Errorf("%s: %s has the tombstones %v, want %v", why, node, got.Copies, want)
	}
}

func (r *rig) judge(node string, c *api.Copy) api.Verdict {
	return read(r, func(tx *Tx) api.Verdict { return tx.Judge(node, c) })
}

func TestATombstoneComesAfterTheGraceAndStaysUntilConfirmed(t *testing.T) {
	r := newRig(t)
	stripe := r.put("k")
	node, c := stripe.Blocks[0].Node, stripeinfo.ExpectedOf(stripe, 0).Copy
	r.remove("k")
	r.wait(grace - 1)
	r.expectTombstones("within the grace", node)
	r.wait(1)
	r.wait(100 * grace)
	r.expectTombstones("past the grace", node, c)
	if got := r.judge(node, c); got != later {
		t.Errorf("a copy with a tombstone is judged %v, and so would wait in the trash", got)
	}
	r.do(&api.ConfirmTombstonesRequest{Caller: &api.Caller{Node: stripe.Blocks[1].Node}, Copies: []*api.Copy{c}}, nil)
	r.expectTombstones("confirmed by another node", node, c)
	r.do(&api.ConfirmTombstonesRequest{Caller: &api.Caller{Node: node}, Copies: []*api.Copy{c}}, nil)
	r.expectTombstones("confirmed", node)
}

func TestAbsenceMakesNoTombstone(t *testing.T) {
	r := newRig(t)
	stripe := r.put("k")
	must(t, r.db.update(func(tx *Tx) { tx.remove(stripesTable, numberKey(stripe.Id)) }))
	r.expectTombstones("the record is gone", stripe.Blocks[0].Node)
}

func TestLevelOneHasNoTombstones(t *testing.T) {
	r := newRigAt(t, level.First)
	stripe := r.put("k")
	r.remove("k")
	r.wait(grace)
	r.expectTombstones("at level 1", stripe.Blocks[0].Node)
	if got := r.judge(stripe.Blocks[0].Node, stripeinfo.ExpectedOf(stripe, 0).Copy); got != discard {
		t.Errorf("the copy is judged %v", got)
	}
}

func TestAMovedCopyKeepsItsTombstoneBackWhileItMayBeTheLast(t *testing.T) {
	r := newRig(t)
	stripe := r.put("k")
	home, away := stripe.Blocks[0].Node, r.spare(stripe)
	r.finish(r.startMove(stripe, 0, away))
	moved := stripeinfo.ExpectedOf(r.stripe(stripe.Id), 0).Copy
	r.finish(r.startMove(r.stripe(stripe.Id), 0, home))
	r.expectTombstones("moved on", away, moved)
	r.do(&record.Liveness{Down: []string{home}}, nil)
	r.expectTombstones("the recorded copy is out of reach", away)
}

func TestNoTombstoneIsHandedOutWhileDeletionIsFrozen(t *testing.T) {
	old := newRig(t)
	stripe := old.put("k")
	old.remove("k")
	old.wait(grace)
	r := old.restore(old.snapshot())
	r.expectTombstones("frozen", stripe.Blocks[0].Node)
	r.do(&api.ThawRequest{}, nil)
	r.expectTombstones("thawed", stripe.Blocks[0].Node, stripeinfo.ExpectedOf(stripe, 0).Copy)
}

func TestTombstonesComeInPagesAndGoWithTheirNode(t *testing.T) {
	r := newRig(t)
	r.do(&api.Node{Id: "extra", Rack: "r0", Disks: []uint64{testDisk}}, nil)
	must(t, r.db.update(func(tx *Tx) {
		for range MaxPage + 1 {
			tx.putKey(tombstonesTable, tombstoneKey("extra", &api.Copy{Stripe: tx.newID()}))
		}
	}))
	first := read(r, func(tx *Tx) *api.ListTombstonesResponse { return tx.Tombstones("extra", nil, nil) })
	second := read(r, func(tx *Tx) *api.ListTombstonesResponse { return tx.Tombstones("extra", nil, first.Next) })
	if len(first.Copies) != MaxPage || len(second.Copies) != 1 || second.Next != nil {
		t.Errorf("the pages have %d and %d", len(first.Copies), len(second.Copies))
	}
	r.reshape(&record.Reshape{Fail: []string{"extra"}})
	r.reshape(&record.Reshape{Remove: "extra"})
	r.wait(0)
	if key := read(r, func(tx *Tx) []byte { return tx.firstKey(tombstonesTable, nil) }); key != nil {
		t.Errorf("%q is left", key)
	}
}
