package state

import (
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/stripeinfo"
	"github.com/d3store/d3store/pkg/meta/internal/record"
)

func offerOf(stripe *api.Stripe) *api.AdoptRequest {
	return &api.AdoptRequest{
		Caller: &api.Caller{Node: stripe.Blocks[0].Node},
		Offers: []*api.Offer{{Found: stripeinfo.ExpectedOf(stripe, 0), Disk: testDisk}},
	}
}

func TestARestoreDeletesNothingAndReusesNoID(t *testing.T) {
	old := newRig(t)
	deleted, open := old.put("deleted"), old.write("open")
	old.remove("deleted")
	backup := old.snapshot()
	newer := old.put("newer")

	r := old.restore(backup)
	r.refused(open, api.Reason_REASON_LEASE_CLOSED)
	if id := r.put("after").Id; incarnationOf(id) == incarnationOf(newer.Id) {
		t.Errorf("stripe %x is of the old incarnation", id)
	}
	for _, want := range []api.Verdict{keep, discard} {
		r.wait(2 * grace)
		for _, stripe := range []*api.Stripe{deleted, open.Stripes[0], newer} {
			r.verdict("not in use", stripe.Blocks[0].Node, &api.Copy{Stripe: stripe.Id}, want)
		}
		r.do(&api.ThawRequest{}, nil)
	}
	r.checkInvariants()
}

func TestARestoreAdoptsMovedBlocks(t *testing.T) {
	for what, running := range map[string]bool{"begun after the backup": false, "running during the backup": true} {
		t.Run(what, func(t *testing.T) {
			old := newRig(t)
			stripe := old.put("k")
			backup := old.snapshot()
			move := old.startMove(stripe, 0, old.spare(stripe))
			if running {
				backup = old.snapshot()
			}
			old.finish(move)
			earlier := old.stripe(stripe.Id)
			old.finish(old.startMove(earlier, 0, old.spare(earlier)))
			latest := old.stripe(stripe.Id)

			r := old.restore(backup)
			r.verdict("moved", earlier.Blocks[0].Node, stripeinfo.ExpectedOf(earlier, 0).Copy, offer)
			wrong := offerOf(latest)
			wrong.Offers[0].Found.Crc32C++
			for i, step := range []struct {
				offer *api.AdoptRequest
				want  *api.Stripe
			}{{wrong, stripe}, {offerOf(earlier), earlier}, {offerOf(latest), latest}, {offerOf(earlier), latest}} {
				r.do(step.offer, nil)
				if !proto.Equal(r.stripe(stripe.Id).Blocks[0], step.want.Blocks[0]) {
					t.Fatalf("after offer %d: %v", i, r.stripe(stripe.Id))
				}
			}
			r.checkInvariants()
		})
	}
}

func TestAfterTheThawOnlyAMissingBlockIsAdoptedAndThenAudited(t *testing.T) {
	old := newRig(t)
	stripe := old.put("k")
	backup, away := old.snapshot(), old.spare(stripe)
	old.finish(old.startMove(stripe, 0, away))
	late := offerOf(old.stripe(stripe.Id))

	r := old.restore(backup)
	r.do(&api.ThawRequest{}, nil)
	audit := r.db.ClusterConfig().Nodes[away].Audit
	r.do(late, nil)
	if r.stripe(stripe.Id).Blocks[0].Node == away {
		t.Fatal("it took the place of a good copy")
	}
	r.do(&record.Liveness{Down: []string{stripe.Blocks[0].Node}}, nil)
	r.do(late, nil)
	if r.stripe(stripe.Id).Blocks[0].Node != away || r.db.ClusterConfig().Nodes[away].Audit == audit {
		t.Fatal("it should be adopted, and its node should check that it is still there")
	}
}
