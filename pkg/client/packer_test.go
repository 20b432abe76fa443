package client

import (
	"context"
	"testing"

	"github.com/d3store/d3store/api"
)

func TestOnlyACrowdIsWaitedForAndOnlyUntilItIsBack(t *testing.T) {
	p := newPacker(nil)
	defer p.close()
	for _, c := range []struct {
		name        string
		lanes, pack int
		want        bool
	}{
		{"a lone writer", 1, 1, false},
		{"a few", 1, minCrowd - 1, false},
		{"beside another pack", 2, minCrowd, false},
		{"more than a pack holds", 1, maxPackObjects + 1, false},
		{"a crowd", 1, minCrowd, true},
	} {
		p.lanes = c.lanes
		if got := p.expectBack(make([]*pendingPut, c.pack)) != nil; got != c.want {
			t.Errorf("%s: waits is %v", c.name, got)
		}
	}
	gathered := p.gathered
	p.lanes = maxLanes // No pack starts.
	left, leave := context.WithCancel(t.Context())
	leave()
	for before := range minCrowd {
		p.waiting = make([]*pendingPut, before)
		_, _ = p.put(left, &api.Put{Object: &api.Object{Size: 1}}, nil)
		over := false
		select {
		case <-gathered:
			over = true
		default:
		}
		if over != (before+1 == minCrowd) {
			t.Errorf("with %d of %d writers back, the wait is over: %v", before+1, minCrowd, over)
		}
	}
}
