package placement

import (
	"fmt"
	"math"
	"slices"
	"testing"

	"github.com/d3store/d3store/pkg/codec"
)

func mustCode(t testing.TB, name string) codec.Code {
	t.Helper()
	code, err := codec.Parse(name)
	if err != nil {
		t.Fatal(err)
	}
	return code
}

// racksOf makes racks of the given sizes, with nodes named as simulate names them.
func racksOf(sizes ...int) []Node {
	var nodes []Node
	for rack, size := range sizes {
		for i := range size {
			nodes = append(nodes, Node{ID: fmt.Sprintf("r%dn%d", rack, i), Rack: fmt.Sprintf("r%d", rack)})
		}
	}
	return nodes
}

func grid(racks, size int) []Node { return racksOf(slices.Repeat([]int{size}, racks)...) }

// withDisks gives the nodes these capacities in TiB, over and over.
func withDisks(nodes []Node, sizes ...int64) []Node {
	for i := range nodes {
		nodes[i].Capacity = sizes[i%len(sizes)] << 40
	}
	return nodes
}

func mustNew(t testing.TB, code string, nodes []Node, method Method) *Layout {
	t.Helper()
	l, err := New(mustCode(t, code), nodes, method)
	if err != nil {
		t.Fatal(err)
	}
	return l
}

func mustChange(t testing.TB, l *Layout, nodes []Node) *Layout {
	t.Helper()
	next, err := l.Change(nodes)
	if err != nil {
		t.Fatal(err)
	}
	return next
}

// lemma4 is the paper's least mean number of blocks across racks per repair.
func lemma4(code codec.Code) float64 {
	k, m := code.DataBlocks(), code.ParityBlocks()
	a, b := (k+m)/m, (k+m)%m
	if b == m-1 {
		return float64((a-1)*(k+1)+a*(m-1)) / float64(k+m)
	}
	return float64(a - 1)
}

// survey is what the first stripes of a layout put on each node, and what the
// layout's routes would put on each rack's links if that node failed. The tests
// of package repair show that plans follow those routes.
type survey struct {
	layoutSpec
	stripes, traffic int
	fill             []int
	up, down         [][]int
}

func newSurvey(l *Layout, stripes int) *survey {
	f := l.spec
	s := &survey{layoutSpec: f, stripes: stripes, fill: make([]int, len(f.nodes))}
	for range f.nodes {
		s.up, s.down = append(s.up, make([]int, f.racks())), append(s.down, make([]int, f.racks()))
	}
	known := map[rowShape]*[maxBlocks]route{}
	for position := range stripes {
		r := l.scheme.row(uint64(position))
		key, racks := f.shapeOf(&r)
		ways := known[key]
		if ways == nil {
			ways = new([maxBlocks]route)
			for index := range f.blocks {
				ways[index] = f.route(&key, index)
			}
			known[key] = ways
		}
		for index, node := range r.nodes[:f.blocks] {
			way := ways[index]
			s.fill[node]++
			s.traffic += way.traffic()
			s.down[node][racks[way.target]] += way.traffic()
			for group, rack := range racks[:key.groups] {
				s.up[node][rack] += int(way.senders >> group & 1)
			}
		}
	}
	return s
}

// loaded surveys a layout that holds 2,000 blocks a node.
func loaded(l *Layout) *survey { return newSurvey(l, 2000*len(l.spec.nodes)/l.spec.blocks) }

func (s *survey) mu() float64 { return float64(s.traffic) / float64(s.stripes*s.blocks) }

// lambda returns the mean and the worst λ over all failed nodes.
func (s *survey) lambda() (mean, worst float64) {
	for node, own := range s.rackOf {
		total, busiest := 0, 0
		for rack := range s.racks() {
			if rack != int(own) {
				total += s.up[node][rack] + s.down[node][rack]
				busiest = max(busiest, s.up[node][rack], s.down[node][rack])
			}
		}
		if total > 0 {
			lambda := float64(busiest*2*(s.racks()-1)-total) / float64(total)
			mean, worst = mean+lambda/float64(len(s.nodes)), max(worst, lambda)
		}
	}
	return mean, worst
}

// fillError is the furthest that a node is from its share, as a fraction of it.
func (s *survey) fillError() float64 {
	worst := 0.0
	for node, share := range s.shares() {
		worst = max(worst, math.Abs(float64(s.fill[node])/float64(s.stripes)/share-1))
	}
	return worst
}

// loadError compares, for each failed node, every other rack's part of the bytes
// sent and received with its part of the data. It returns the widest gap, as a
// fraction of the latter.
func (s *survey) loadError() float64 {
	data := make([]int, s.racks())
	for node, rack := range s.rackOf {
		data[rack] += s.fill[node]
	}
	worst := 0.0
	for node, own := range s.rackOf {
		total := 0
		for rack := range data {
			if rack != int(own) {
				total += s.up[node][rack] + s.down[node][rack]
			}
		}
		for rack := range data {
			if rack != int(own) && total > 0 {
				part := float64(s.up[node][rack]+s.down[node][rack]) / float64(total)
				worst = max(worst, math.Abs(part*float64(s.stripes*s.blocks-data[own])/float64(data[rack])-1))
			}
		}
	}
	return worst
}

// movement returns the blocks that differ between two layouts, over the fewest
// that any layout would have to move to give every node its share.
func movement(before, after *Layout, stripes int) float64 {
	moved, had := 0, map[string]int{}
	for position := range uint64(stripes) {
		now := after.Home(position)
		for index, id := range before.Home(position) {
			had[id]++
			if id != now[index] {
				moved++
			}
		}
	}
	least := 0.0
	for node, share := range after.spec.shares() {
		least += max(0, share*float64(stripes)-float64(had[after.spec.nodes[node].ID]))
	}
	return float64(moved) / least
}
