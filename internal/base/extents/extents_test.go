package extents

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/d3store/d3store/api"
)

// bytesOf gives each byte of each stripe a value of its own.
func bytesOf(list []*api.Extent) (data []byte) {
	for _, extent := range list {
		for i := range extent.Length {
			data = append(data, byte(extent.Stripe*80)+byte(extent.Offset+i))
		}
	}
	return data
}

func TestClipAndCoverKeepTheBytes(t *testing.T) {
	dice := rand.New(rand.NewPCG(1, 1))
	for range 500 {
		var list []*api.Extent
		for stripe := range uint64(3) {
			for at := dice.Int64N(10); at < 70; at += dice.Int64N(10) {
				length := 1 + dice.Int64N(9)
				list, at = append(list, &api.Extent{Stripe: stripe, Offset: at, Length: length}), at+length
			}
		}
		want := bytesOf(list)
		from := dice.IntN(len(want))
		to := from + dice.IntN(len(want)-from)
		if got := bytesOf(Clip(list, int64(from), int64(to-from))); !Ordered(list) || !bytes.Equal(got, want[from:to]) {
			t.Fatalf("%v clipped from %d to %d is %v", list, from, to, got)
		}
		cover := Cover(list, dice.Int64N(10))
		for _, extent := range list {
			covers := func(outer *api.Extent) bool {
				return outer.Stripe == extent.Stripe && outer.Offset <= extent.Offset && extent.Offset+extent.Length <= outer.Offset+outer.Length
			}
			if !Ordered(cover) || !slices.ContainsFunc(cover, covers) {
				t.Fatalf("%v does not cover %v", cover, extent)
			}
		}
	}
}

func TestOrderedRefuses(t *testing.T) {
	for why, list := range map[string][]*api.Extent{
		"an overlap":       {{Stripe: 1, Length: 2}, {Stripe: 1, Offset: 1, Length: 2}},
		"a stripe in two":  {{Stripe: 1, Length: 1}, {Stripe: 2, Length: 1}, {Stripe: 1, Offset: 5, Length: 1}},
		"an empty extent":  {{Stripe: 1}},
		"a negative start": {{Stripe: 1, Offset: -1, Length: 2}},
	} {
		if Ordered(list) {
			t.Errorf("%s passes", why)
		}
	}
}
