package state

import (
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/pkg/meta/internal/record"
)

func TestALeaseClosesOnce(t *testing.T) {
	r := newRig(t)
	aborted, committed := r.write("a"), r.write("b")
	r.do(&api.AbortRequest{Lease: aborted.Lease}, nil)
	r.refused(aborted, api.Reason_REASON_LEASE_CLOSED)
	r.refused(&api.ReserveRequest{Lease: aborted.Lease}, api.Reason_REASON_LEASE_CLOSED)
	unused := &api.ReserveResponse{}
	r.do(&api.ReserveRequest{Lease: committed.Lease}, unused)
	r.do(committed, nil)
	r.do(&api.AbortRequest{Lease: committed.Lease, Stripes: []uint64{committed.Stripes[0].Id}}, nil)
	if r.stripe(aborted.Stripes[0].Id) != nil || r.stripe(unused.Stripe.Id) != nil || r.stripe(committed.Stripes[0].Id).GetState() != live {
		t.Fatal("only the committed stripe should be left")
	}
}

func TestACommitMustFitItsReservation(t *testing.T) {
	r := newRig(t)
	old, other, good := r.put("k"), r.write(), r.write("k")
	for _, spoil := range []func(*api.CommitRequest, *api.Stripe){
		func(c *api.CommitRequest, _ *api.Stripe) { c.Lease = other.Lease },
		func(c *api.CommitRequest, s *api.Stripe) { c.Stripes = append(c.Stripes, s) },
		func(_ *api.CommitRequest, s *api.Stripe) { s.Length++ },
		func(_ *api.CommitRequest, s *api.Stripe) { s.Blocks = s.Blocks[1:] },
		func(_ *api.CommitRequest, s *api.Stripe) { s.Blocks[0] = s.Blocks[1] },
		func(c *api.CommitRequest, _ *api.Stripe) { c.Puts[0].Object.Size++ },
		func(c *api.CommitRequest, _ *api.Stripe) { c.Puts[0].Extents[0].Offset = stripeBytes },
		func(c *api.CommitRequest, _ *api.Stripe) { c.Puts[0].Extents[0].Stripe = old.Id },
	} {
		bad := proto.CloneOf(good)
		spoil(bad, bad.Stripes[0])
		r.refused(bad, api.Reason_REASON_INVALID)
	}
	if r.stripe(old.Id).State != live {
		t.Fatal("a refused commit switched the key")
	}
	r.do(good, nil)
}

func TestACommitCountsBlocksLostSinceTheyWereWritten(t *testing.T) {
	for what, lose := range map[string]func(r *rig, node string){
		"failed":  func(r *rig, node string) { r.reshape(&record.Reshape{Fail: []string{node}}) },
		"removed": func(r *rig, node string) { r.reshape(&record.Reshape{Remove: node}) },
		"wiped": func(r *rig, node string) {
			r.do(&api.Node{Id: node, Rack: r.db.ClusterConfig().Nodes[node].Rack, Disks: []uint64{2}}, nil)
		},
	} {
		t.Run(what, func(t *testing.T) {
			r := newRig(t)
			commit := r.write("k")
			blocks := commit.Stripes[0].Blocks
			lose(r, blocks[0].Node)
			unwritten := proto.CloneOf(commit)
			unwritten.Stripes[0].Blocks[1].Node = ""
			r.refused(unwritten, api.Reason_REASON_TOO_FEW_NODES)
			r.do(commit, nil)
			if stripe := r.stripe(commit.Stripes[0].Id); r.db.ClusterConfig().Lost(stripe).Len() != 1 || stripe.Blocks[0].Crc32C != blocks[0].Crc32C {
				t.Fatalf("got %v", stripe)
			}
		})
	}
}

func TestASharedStripeDiesWithItsLastUser(t *testing.T) {
	r := newRig(t)
	commit, response := r.write("a", "a", "b", "c"), &api.CommitResponse{}
	commit.Puts[3].Bucket = "gone"
	r.do(commit, response)
	if response.Results[2].Id == 0 || response.Results[3].Reason != api.Reason_REASON_NO_BUCKET {
		t.Fatalf("got %v", response)
	}
	for _, step := range []struct {
		key  string
		want api.StripeState
	}{{"a", live}, {"b", dead}} {
		r.refused(&api.DeleteBucketRequest{Name: "b"}, api.Reason_REASON_BUCKET_NOT_EMPTY)
		r.remove(step.key)
		if r.stripe(commit.Stripes[0].Id).State != step.want {
			t.Fatalf("without %s it is not %v", step.key, step.want)
		}
	}
	r.do(&api.DeleteBucketRequest{Name: "b"}, nil)
}

func TestADrainWaitsForOpenLeases(t *testing.T) {
	r := newRig(t)
	open := r.write("k")
	r.reshape(&record.Reshape{Drain: "n0"})
	r.refused(&record.Reshape{Remove: "n0", ShapeVersion: r.db.ClusterConfig().Version}, api.Reason_REASON_REFUSED)
	r.do(&api.AbortRequest{Lease: open.Lease}, nil)
	r.write("begun after the drain")
	r.refused(&record.Reshape{Remove: "n0"}, api.Reason_REASON_CONFLICT)
	r.reshape(&record.Reshape{Remove: "n0"})
	r.refused(&api.Node{Id: "n0", Rack: "r0", Disks: []uint64{testDisk}}, api.Reason_REASON_REFUSED)
}

func TestAStripeTakesTheEmptiestSlot(t *testing.T) {
	r := newRig(t)
	slots := uint64(r.db.ClusterConfig().Current.Slots())
	takes := func(key string, length int64, position uint64) {
		t.Helper()
		commit := r.write(key)
		commit.Stripes[0].Length = length
		r.do(commit, nil)
		if commit.Stripes[0].Position != position {
			t.Fatalf("%q took position %d, not %d", key, commit.Stripes[0].Position, position)
		}
	}
	for slot := range slots {
		takes(string(rune('0'+slot)), stripeBytes-int64(slot), slot)
	}
	takes("least filled", stripeBytes, 2*slots-1)
	r.remove("5", "2")
	takes("first hole", stripeBytes, slots+2)
	givenBack := r.write()
	takes("beside a pending stripe", stripeBytes, 2*slots-2)
	r.do(&api.AbortRequest{Lease: givenBack.Lease}, nil)
	takes("second hole", stripeBytes, 2*slots+5)

	r.reshape(&record.Reshape{Layouts: []*record.Layout{layoutOn(t, 3)}})
	if uint64(r.db.ClusterConfig().Current.Slots()) == slots {
		t.Fatal("the slots were to be regrouped")
	}
	r.put("after the recount")
	r.checkInvariants()
}
