//go:build netns

package testbed

import (
	"os"
	"testing"
	"time"
)

func TestMain(m *testing.M) { os.Exit(Main(m, nil)) }

func TestLinksAreLimitedAndCounted(t *testing.T) {
	bed, other := New(t, []int{2, 1, 1}), New(t, []int{1, 1})
	bed.Shape(100, 1000)
	began := time.Now()
	rate := bed.PayloadRate()
	t.Logf("a link of 100 Mb/s carries %.2f MB/s", rate/1e6)
	const linkRate = 100e6 / 8
	if took := time.Since(began); took.Seconds() < probeBytes/linkRate {
		t.Errorf("the probe took only %v, so the link is not limited", took)
	}
	// A full segment has 1448 bytes of payload in 1514.
	if rate > 0.957*linkRate {
		t.Error("the counters miss some headers")
	}
	bed.Unshape()
	counters := bed.Counters()
	const chatter = 100_000
	if sent := counters["r0"].Up; sent < 10*chatter || counters["r1"].Down < sent*9/10 || counters["r2"].Down > chatter || other.Counters()["r0"].Up > chatter {
		t.Errorf("bytes should go from r0 to r1 only, but the counters are %v and %v", counters, other.Counters())
	}
}
