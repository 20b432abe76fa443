//go:build netns

package testbed

import (
	"os"
	"testing"
)

func TestMain(m *testing.M) { os.Exit(Main(m, nil)) }

func TestLinksAreLimitedAndCounted(t *testing.T) {
	bed, other := New(t, []int{2, 1, 1}), New(t, []int{1, 1})
	bed.Shape(100, 1000)
	rate := bed.PayloadRate()
	t.Logf("a link of 100 Mb/s carries %.2f MB/s", rate/1e6)
	if rate <= 0 || rate > 1.05*100e6/8 {
		t.Error("the link is not limited")
	}
	bed.Unshape()
	counters := bed.Counters()
	const chatter = 100_000
	if sent := counters["r0"].Up; sent < 10*chatter || counters["r1"].Down < sent*9/10 || counters["r2"].Down > chatter || other.Counters()["r0"].Up > chatter {
		t.Errorf("bytes should go from r0 to r1 only, but the counters are %v and %v", counters, other.Counters())
	}
}
