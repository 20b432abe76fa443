package datanode_test

import (
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/pkg/datanode"
)

func TestACompactionThatMeetsDamageCommitsNothing(t *testing.T) {
	c := newCluster(t)
	c.put("a", 1501)
	c.put("b", 900)
	list := slices.Concat(c.lookup("a").Extents, c.lookup("b").Extents)
	n, sources := c.nodes["n0"], len(c.liveStripes())
	lastBuffers := map[datanode.CompactionStage]int{
		datanode.StageRead: 1, datanode.StageChosen: 3, datanode.StageEncoded: 5, datanode.StageSummed: 5,
	}
	for _, stage := range slices.Sorted(maps.Keys(lastBuffers)) {
		// Each buffer that passes is damaged in its turn. The rows' include parity and padding.
		for target := range lastBuffers[stage] + 1 {
			buffers := 0
			err := n.CompactObserved(list, func(at datanode.CompactionStage, data []byte) {
				if at != stage {
					return
				}
				if buffers == target {
					data[len(data)-1] ^= 1
				}
				buffers++
			})
			if err == nil || !strings.Contains(err.Error(), "checksums do not match, so nothing was committed") || len(c.liveStripes()) != sources {
				t.Fatalf("damage to buffer %d at stage %d: %v", target, stage, err)
			}
		}
	}
	c.check()
	must(t, c.compaction("a", "b")())
	if c.lookup("a").Extents[0].Stripe == list[0].Stripe {
		t.Error("a sound compaction moved nothing")
	}
	c.settle()
}

func TestACompactionRefusesAnExtentOutsideItsStripe(t *testing.T) {
	c := newCluster(t)
	list := []*api.Extent{{Stripe: c.put("a", 100).Id, Offset: 50, Length: 51}}
	err := c.nodes["n0"].Compact(list)
	wantReason(t, "an extent that is too long", err, api.Reason_REASON_INVALID)
}
