package state

import (
	"slices"
	"testing"
	"time"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/pkg/meta/internal/record"
)

const century = 100 * 365 * 24 * time.Hour

// waits starts one of each wait, and returns a function that names those still running.
func (r *rig) waits() (running func() []string) {
	held := r.put("held")
	r.do(&record.Hold{From: int64(r.clock), Until: int64(r.clock + time.Hour), Counter: counterOf(held.Id)}, nil)
	deleted, upload, open := r.put("deleted"), r.startUpload("k"), r.write("open")
	must(r.T, r.send("request", &api.DeleteObjectsRequest{Bucket: "b", Keys: []string{"held", "deleted"}}, nil))
	return func() []string {
		return read(r, func(tx *Tx) (names []string) {
			_, err := tx.Upload("b", "k", upload)
			for name, runs := range map[string]bool{
				"request": tx.has(requestsTable, []byte("request")), "grace": tx.Stripe(deleted.Id) != nil,
				"hold": tx.Stripe(held.Id) != nil, "upload": err == nil, "lease": tx.CheckLease(open.Lease) == nil,
			} {
				if runs {
					names = append(names, name)
				}
			}
			slices.Sort(names)
			return names
		})
	}
}

// Only the leader closes a lease, so that one outlasts every tick.
func TestEachWaitEndsOnTimeWhateverTheWallClockDoes(t *testing.T) {
	r := newRig(t)
	running, left := r.waits(), []string{"grace", "hold", "lease", "request", "upload"}
	for _, end := range []struct {
		name string
		at   time.Duration
	}{{"request", RememberFor}, {"grace", grace}, {"hold", time.Hour + grace}, {"upload", 7 * 24 * time.Hour}} {
		for _, r.wall = range []time.Duration{century, -century} {
			r.wait(end.at - 1 - r.clock)
			if !slices.Equal(running(), left) {
				t.Fatalf("just before %v, %v are running", end.at, running())
			}
		}
		left = slices.DeleteFunc(left, func(name string) bool { return name == end.name })
		r.wait(1)
		if !slices.Equal(running(), left) {
			t.Fatalf("at %v, %v are running", end.at, running())
		}
	}
	r.checkInvariants()
}

// Entries reach the log out of order, and the one that opens a term has no time at all.
func TestAnEntryFromThePastCutsNoWaitShort(t *testing.T) {
	r := newRig(t)
	stripe, upload := r.put("k"), r.startUpload("k")
	r.wait(6 * 24 * time.Hour)
	now := r.clock
	r.clock = 0
	r.putPart("k", upload, 1)
	must(t, r.send("request", &api.DeleteObjectsRequest{Bucket: "b", Keys: []string{"k"}}, nil))
	r.clock = now
	r.wait(RememberFor - 1)
	if r.stripe(stripe.Id) == nil || read(r, func(tx *Tx) bool { return !tx.has(requestsTable, []byte("request")) }) {
		t.Error("the grace or the request was dated back")
	}
	r.wait(6 * 24 * time.Hour)
	r.do(&api.AbortUploadRequest{Bucket: "b", Key: "k", Upload: upload}, nil)
}

// A leader that was frozen for years has a monotonic clock that leaps.
func TestALeapOfTheClusterClockCostsNothingInUse(t *testing.T) {
	r := newRig(t)
	kept, open := r.put("kept"), r.write("open")
	r.wait(century)
	r.do(open, nil)
	r.remove("kept")
	r.wait(grace - 1)
	for _, stripe := range []*api.Stripe{kept, open.Stripes[0]} {
		r.verdict("after the leap", stripe.Blocks[0].Node, &api.Copy{Stripe: stripe.Id}, keep)
	}
	r.checkInvariants()
}
