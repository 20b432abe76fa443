package heal

import (
	"testing"
	"time"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/pkg/repair"
)

func TestLeftover(t *testing.T) {
	const link = 120e6
	if got := leftover(link, link/100); got != 0 {
		t.Errorf("idle clients limit repair to %d", got)
	}
	if got := leftover(0, link/100); got != leastRate {
		t.Errorf("repair starts at %d beside clients on an unmeasured link", got)
	}
	if got := leftover(link, link/3); got < link/4 || got > link/2 {
		t.Errorf("clients at a third leave %d", got)
	}
	if got := leftover(0, link); got != leastShare*link {
		t.Errorf("greedy clients leave %d", got)
	}
}

func TestScoutsGoOnWhileTheyFindMoreRoom(t *testing.T) {
	h := New(nil, nil, nil, nil)
	send := func(bytesInASecond int64, others float64) {
		began := time.Now()
		j := &job{stripe: &api.Stripe{Id: 1}, counted: began.Add(time.Second)}
		j.traffic.DownBytes = map[string]int64{"r0": bytesInASecond}
		h.scout.job, h.scout.began, h.scout.others = j, began, map[repair.Link]float64{{Rack: "r0"}: others}
		h.hearScout()
	}
	if send(100, 0); h.meter.capacity != 100 || !h.scout.next.IsZero() {
		t.Fatalf("after the first scout: capacity %v, next at %v", h.meter.capacity, h.scout.next)
	}
	if send(100, 50); h.meter.capacity != 150 || !h.scout.next.IsZero() {
		t.Fatalf("after a scout on top of paced jobs: capacity %v, next at %v", h.meter.capacity, h.scout.next)
	}
	for range scoutsInVain {
		send(60, 80)
	}
	if h.meter.capacity != 150 || h.scout.next.IsZero() {
		t.Fatalf("after scouts that found the link full: capacity %v, next at %v", h.meter.capacity, h.scout.next)
	}
}
