//go:build netns

package recovery

import (
	"testing"

	"github.com/d3store/d3store/e2e/recovery/internal/suite"
)

// TestRepairBytes holds the kernel's count to the paper's Lemma 4. It asserts
// nothing about time, so it passes on a busy machine.
func TestRepairBytes(t *testing.T) {
	const mu = 2 // of rs-6-3
	spec := suite.ClusterSpec{Racks: 8, Nodes: 3, Code: "rs-6-3", Placement: "d3", BlockBytes: 1 << 20, Stripes: 56}
	s := load(t, spec)
	l := s.prepareLoss(suite.Case{Method: "aggregate"}, s.victim(0))
	s.shape(suite.PaperLinks)
	run := l.repair()
	s.bed.Unshape()
	t.Log(run)
	l.verify()
	s.each(s.objects, object.check)

	if got := run.Metrics[suite.Mu]; got != mu {
		t.Errorf("the product counted %.3f bytes across racks for each byte lost, not %d", got, mu)
	}
	// Headers add 4.6%. Heartbeats and resent packets add more when the machine is slow.
	if got := run.Metrics[suite.KernelPerLost]; got < 1.04*mu || got > 1.2*mu {
		t.Errorf("the kernel counted %.3f bytes across racks for each byte lost; want a little over %d", got, mu)
	}
	if got := run.Metrics[suite.Lambda]; got > 0.1 {
		t.Errorf("λ is %.3f, but the links should be even", got)
	}
}
