package heal

import (
	"maps"
	"time"

	"github.com/d3store/d3store/pkg/meta/internal/state"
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
	// capacity is the most that each link has been seen to carry while repair
	// was using it. Nobody has to tell us how fast the links are.
	capacity map[repair.Link]float64
	clients  map[repair.Link]float64
}

func newMeter() *meter {
	return &meter{bytes: map[repair.Link]int64{}, capacity: map[repair.Link]float64{}}
}

func (m *meter) begin(now time.Time) {
	if now.Sub(m.lastBusy) > restBetweenBursts {
		m.began, m.doneBytes, m.bytes, m.samples = now, 0, map[repair.Link]int64{}, nil
		// Each burst starts unhindered, which measures the links afresh.
		clear(m.capacity)
	}
	m.lastBusy = now
}

func (m *meter) collect(j *job) {
	j.mu.Lock()
	defer j.mu.Unlock()
	for rack, bytes := range j.unmetered.UpBytes {
		m.bytes[repair.Link{Rack: rack, Up: true}] += bytes
	}
	for rack, bytes := range j.unmetered.DownBytes {
		m.bytes[repair.Link{Rack: rack}] += bytes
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
			m.capacity[link] = max(m.capacity[link], m.rates[link]+clients[link])
		}
	}
}

func (h *Healer) measure() {
	now := time.Now()
	for _, j := range h.running {
		h.meter.collect(j)
		h.meter.lastBusy = now
	}
	h.meter.sample(now, h.cluster.ClientRates())
	h.setPaces()
}

func (h *Healer) setPaces() {
	limit := h.outlook.Settings.RepairLimit
	budget := func(link repair.Link) int64 {
		if limit == state.LimitAuto {
			return repair.Leftover(h.meter.capacity[link], h.meter.clients[link])
		}
		return max(limit, 0)
	}
	for id, j := range h.running {
		j.pace.Store(h.scheduler.Pace(id, budget))
	}
}
