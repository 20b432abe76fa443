package client

import (
	"context"
	"testing"

	"github.com/d3store/d3store/api"
)

func TestOnlyManyWritersAreWaitedForAndOnlyUntilTheyAreBack(t *testing.T) {
	p := newPacker(nil)
	defer p.close()
	for _, c := range []struct {
		name          string
		workers, pack int
		want          bool
	}{
		{"a lone writer", 1, 1, false},
		{"a few", 1, minWritersToAwait - 1, false},
		{"beside another pack", 2, minWritersToAwait, false},
		{"more than a pack holds", 1, maxPackObjects + 1, false},
		{"many", 1, minWritersToAwait, true},
	} {
		p.workers = c.workers
		if got := p.expectWriters(make([]*pendingPut, c.pack)) != nil; got != c.want {
			t.Errorf("%s: waits is %v", c.name, got)
		}
	}
	writersBack := p.writersBack
	p.workers = maxWorkers // No pack starts.
	left, leave := context.WithCancel(t.Context())
	leave()
	for before := range minWritersToAwait {
		p.waiting = make([]*pendingPut, before)
		_, _ = p.put(left, &api.Put{Object: &api.Object{Size: 1}}, nil)
		over := false
		select {
		case <-writersBack:
			over = true
		default:
		}
		if over != (before+1 == minWritersToAwait) {
			t.Errorf("with %d of %d writers back, the wait is over: %v", before+1, minWritersToAwait, over)
		}
	}
}
