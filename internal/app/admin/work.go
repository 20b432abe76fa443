package admin

import (
	"maps"
	"slices"
	"time"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/pkg/repair"
)

// Amount counts the blocks and bytes of some repair or migration.
type Amount struct {
	Blocks         int64 `json:"blocks"`
	Bytes          int64 `json:"bytes"`
	CrossRackBytes int64 `json:"cross_rack_bytes"`
}

// AmountOf sums up one of the cluster's counters.
func AmountOf(w *api.Work) Amount {
	amount := Amount{Blocks: w.GetBlocks(), Bytes: w.GetBytes()}
	for _, bytes := range w.GetUpBytes() {
		amount.CrossRackBytes += bytes
	}
	return amount
}

// CrossRackRatio is the bytes that crossed racks for each byte rebuilt or moved.
func (amount Amount) CrossRackRatio() float64 {
	return float64(amount.CrossRackBytes) / float64(max(amount.Bytes, 1))
}

// Work is what the cluster did while a command waited.
type Work struct {
	Amount
	Imbalance float64       `json:"imbalance"`
	Seconds   float64       `json:"seconds"`
	Racks     []RackTraffic `json:"racks"`
}

// RackTraffic counts the bytes that left a rack and that entered it.
type RackTraffic struct {
	Rack      string `json:"rack"`
	UpBytes   int64  `json:"up_bytes"`
	DownBytes int64  `json:"down_bytes"`
}

// workBetween subtracts two readings of a counter. The imbalance leaves out the
// racks of the named nodes, as the paper's λ leaves out the failed rack.
func workBetween(before, after *api.Work, nodes []*api.NodeStatus, named []string, took time.Duration) Work {
	done := &api.Work{
		Blocks:    after.GetBlocks() - before.GetBlocks(),
		Bytes:     after.GetBytes() - before.GetBytes(),
		UpBytes:   subtract(after.GetUpBytes(), before.GetUpBytes()),
		DownBytes: subtract(after.GetDownBytes(), before.GetDownBytes()),
	}
	holdsNamed := map[string]bool{}
	for _, node := range nodes {
		holdsNamed[node.Rack] = holdsNamed[node.Rack] || slices.Contains(named, node.Id)
	}
	w := Work{Amount: AmountOf(done), Seconds: took.Seconds(), Racks: []RackTraffic{}}
	var others []string
	for _, rack := range slices.Sorted(maps.Keys(holdsNamed)) {
		w.Racks = append(w.Racks, RackTraffic{Rack: rack, UpBytes: done.UpBytes[rack], DownBytes: done.DownBytes[rack]})
		if !holdsNamed[rack] {
			others = append(others, rack)
		}
	}
	w.Imbalance = repair.Imbalance(done.UpBytes, done.DownBytes, others)
	return w
}

func subtract(after, before map[string]int64) map[string]int64 {
	difference := make(map[string]int64, len(after))
	for rack, bytes := range after {
		difference[rack] = bytes - before[rack]
	}
	return difference
}
