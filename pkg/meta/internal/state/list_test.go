package state

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/d3store/d3store/api"
)

func oddText(random *rand.Rand, most int) (text string) {
	pieces := []string{"a", "b", "/", "/", ".", "\x00", "\x7f", "é", "\U0010ffff"}
	for range random.IntN(most + 1) {
		text += pieces[random.IntN(len(pieces))]
	}
	return text
}

func modelList(keys []string, request *api.ListObjectsRequest) (names []string) {
	for _, key := range keys {
		rest, ok := strings.CutPrefix(key, request.Prefix)
		if head, _, cut := strings.Cut(rest, request.Delimiter); cut && request.Delimiter != "" {
			key = request.Prefix + head + request.Delimiter
		}
		if ok && key > request.After {
			names = append(names, key)
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

func TestListingMatchesAModel(t *testing.T) {
	r, random := newRig(t), rand.New(rand.NewPCG(1, 2))
	keys := []string{"a", "a/", "a/b", "a//b", "a/../b", "./a"}
	for range 400 {
		if key := oddText(random, 5); key != "" {
			keys = append(keys, key)
		}
	}
	r.put(keys...)
	for _, neighbour := range []string{"a", "b-", "bb"} {
		r.do(&api.CreateBucketRequest{Name: neighbour}, nil)
		r.do(&api.CommitRequest{Puts: []*api.Put{{Bucket: neighbour, Object: &api.Object{Key: "elsewhere"}}}}, nil)
	}
	for range 2000 {
		request := &api.ListObjectsRequest{
			Bucket: "b", Prefix: oddText(random, 2), Delimiter: oddText(random, 2), After: oddText(random, 3), Limit: 1 + random.Int32N(9),
		}
		for want, more := modelList(keys, request), true; more; {
			var page *api.ListObjectsResponse
			must(t, r.db.View(func(tx *Tx) (err error) {
				page, err = tx.List(request)
				return err
			}))
			got := page.Prefixes
			for _, object := range page.Objects {
				got = append(got, object.Key)
			}
			slices.Sort(got)
			n := min(len(want), int(request.Limit))
			more = page.Next != ""
			if !slices.Equal(got, want[:n]) || more != (n < len(want)) {
				t.Fatalf("%v: got %q then %q, want %q", request, got, page.Next, want)
			}
			want, request.After = want[n:], page.Next
		}
	}
}
