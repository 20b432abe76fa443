package main

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/units"
	"github.com/d3store/d3store/pkg/repair"
)

// tally is an amount of repair or migration.
type tally struct {
	Blocks         int64 `json:"blocks"`
	Bytes          int64 `json:"bytes"`
	CrossRackBytes int64 `json:"cross_rack_bytes"`
}

func tallyOf(w *api.Work) tally {
	t := tally{Blocks: w.GetBlocks(), Bytes: w.GetBytes()}
	for _, bytes := range w.GetUpBytes() {
		t.CrossRackBytes += bytes
	}
	return t
}

func (t tally) String() string {
	return fmt.Sprintf("%s (%s); %s crossed racks", count(t.Blocks, "block"), units.FormatSize(t.Bytes), units.FormatSize(t.CrossRackBytes))
}

// crossings is the bytes that crossed racks for each byte rebuilt or moved.
func (t tally) crossings() float64 { return float64(t.CrossRackBytes) / float64(max(t.Bytes, 1)) }

// work is what the cluster did while a command waited.
type work struct {
	tally
	Imbalance float64       `json:"imbalance"`
	Seconds   float64       `json:"seconds"`
	Racks     []rackTraffic `json:"racks"`
}

type rackTraffic struct {
	Rack      string `json:"rack"`
	UpBytes   int64  `json:"up_bytes"`
	DownBytes int64  `json:"down_bytes"`
}

// workBetween subtracts two readings of a counter. The imbalance leaves out the
// racks of the named nodes, as the paper's λ leaves out the failed rack.
func workBetween(before, after *api.Work, nodes []*api.NodeStatus, named []string, took time.Duration) work {
	done := &api.Work{
		Blocks: after.GetBlocks() - before.GetBlocks(), Bytes: after.GetBytes() - before.GetBytes(),
		UpBytes: subtract(after.GetUpBytes(), before.GetUpBytes()), DownBytes: subtract(after.GetDownBytes(), before.GetDownBytes()),
	}
	holdsNamed := map[string]bool{}
	for _, node := range nodes {
		holdsNamed[node.Rack] = holdsNamed[node.Rack] || slices.Contains(named, node.Id)
	}
	w := work{tally: tallyOf(done), Seconds: took.Seconds(), Racks: []rackTraffic{}}
	var others []string
	for _, rack := range slices.Sorted(maps.Keys(holdsNamed)) {
		w.Racks = append(w.Racks, rackTraffic{rack, done.UpBytes[rack], done.DownBytes[rack]})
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

func (a *app) printRebuilt(w work) {
	a.say("Rebuilt %s (%s) in %s.", count(w.Blocks, "block"), units.FormatSize(w.Bytes), roughly(w.Seconds))
	if w.Bytes > 0 {
		a.say("%s crossed racks: %.2f bytes for each byte lost, with imbalance λ = %.2f.",
			units.FormatSize(w.CrossRackBytes), w.crossings(), w.Imbalance)
	}
}

func (a *app) printMoved(w work) {
	a.say("Moved %s (%s) in %s; %s crossed racks.",
		count(w.Blocks, "block"), units.FormatSize(w.Bytes), roughly(w.Seconds), units.FormatSize(w.CrossRackBytes))
}

// movement is what a change will move.
type movement struct {
	DryRun bool           `json:"dry_run"`
	Blocks int64          `json:"blocks"`
	Bytes  int64          `json:"bytes"`
	Nodes  []nodeMovement `json:"nodes"`
}

type nodeMovement struct {
	ID            string `json:"id"`
	LeavingBytes  int64  `json:"leaving_bytes"`
	ArrivingBytes int64  `json:"arriving_bytes"`
}

func movementOf(m *api.Movement, dryRun bool) movement {
	out := movement{DryRun: dryRun, Blocks: m.GetBlocks(), Bytes: m.GetBytes(), Nodes: []nodeMovement{}}
	ids := slices.AppendSeq(slices.Collect(maps.Keys(m.GetLeavingBytes())), maps.Keys(m.GetArrivingBytes()))
	slices.Sort(ids)
	for _, id := range slices.Compact(ids) {
		out.Nodes = append(out.Nodes, nodeMovement{id, m.LeavingBytes[id], m.ArrivingBytes[id]})
	}
	return out
}

func (a *app) printMovement(m movement) {
	amount := fmt.Sprintf("%s (%s)", count(m.Blocks, "block"), units.FormatSize(m.Bytes))
	if !m.DryRun {
		if m.Blocks > 0 {
			a.say("%s will move; `d3ctl repair status` shows the progress.", amount)
		}
		return
	}
	if len(m.Nodes) > 0 {
		rows := []string{row("NODE", "LEAVING", "ARRIVING")}
		for _, node := range m.Nodes {
			rows = append(rows, row(node.ID, units.FormatSize(node.LeavingBytes), units.FormatSize(node.ArrivingBytes)))
		}
		a.table(rows...)
	}
	a.say("%s would move. This was a dry run: nothing has changed.", amount)
}
