package heal

import (
	"maps"
	"time"

	"github.com/d3store/d3store/pkg/repair"
)

const (
	rateWindow = 2 * time.Second
	// Work that starts after this much rest is a new burst, with its own totals.
	restBetweenBursts = 3 * time.Second
)

type sample struct {
	at    time.Time
	bytes map[repair.Link]int64
}

// meter follows the traffic of the current burst of work.
type meter struct {
	began, lastBusy time.Time
	doneBytes       int64
	bytes           map[repair.Link]int64
	samples         []sample // of the last rateWindow
	rates           map[repair.Link]float64
	// capacity is the most that repair has been seen to move over any link. Nobody
	// has to tell us how fast the links are.
	capacity float64
	clients  map[repair.Link]float64
}

func newMeter() *meter {
	return &meter{bytes: map[repair.Link]int64{}}
}

func (m *meter) begin(now time.Time) {
	if now.Sub(m.lastBusy) > restBetweenBursts {
		m.began, m.doneBytes, m.bytes, m.samples = now, 0, map[repair.Link]int64{}, nil
		m.capacity = 0 // The links may have changed.
	}
	m.lastBusy = now
}

func (m *meter) collect(j *job) {
	j.mu.Lock()
	defer j.mu.Unlock()
	for link, bytes := range linksOf(&j.unmetered) {
		m.bytes[link] += bytes
	}
	j.unmetered.Reset()
}

func (m *meter) sample(now time.Time, clients map[repair.Link]float64) {
	m.samples = append(m.samples, sample{now, maps.Clone(m.bytes)})
	for len(m.samples) > 2 && now.Sub(m.samples[1].at) >= rateWindow {
		m.samples = m.samples[1:]
	}
	m.rates, m.clients = map[repair.Link]float64{}, clients
	oldest := m.samples[0]
	span := now.Sub(oldest.at)
	for link, bytes := range m.bytes {
		if bytes == oldest.bytes[link] {
			continue
		}
		m.rates[link] = float64(bytes-oldest.bytes[link]) / span.Seconds()
		if span >= rateWindow/2 {
			m.capacity = max(m.capacity, m.rates[link])
		}
	}
}

func (h *Healer) measure() {
	now := time.Now()
	for _, j := range h.running {
		h.meter.collect(j)
		h.meter.lastBusy = now
	}
	h.meter.sample(now, h.leader.ClientRates())
	if h.meter.capacity == 0 {
		h.scout.next, h.scout.inVain = time.Time{}, 0
	}
	h.hearScout()
	h.setPaces()
}
