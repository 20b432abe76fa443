package simulate

import (
	"fmt"
	"math"
	"testing"

	"github.com/d3store/d3store/pkg/codec"
	"github.com/d3store/d3store/pkg/placement"
	"github.com/d3store/d3store/pkg/repair"
)

func scenario(t *testing.T, codeName string, racks, nodesInRack int) Scenario {
	t.Helper()
	code, err := codec.Parse(codeName)
	if err != nil {
		t.Fatal(err)
	}
	s := Scenario{Code: code, NodeBytes: 1, LinkRate: 1}
	for i := range racks {
		for j := range nodesInRack {
			s.Nodes = append(s.Nodes, placement.Node{ID: fmt.Sprintf("r%dn%d", i, j), Rack: fmt.Sprintf("r%d", i)})
		}
	}
	return s
}

func runD3(t *testing.T, s Scenario) Outcome {
	t.Helper()
	outcomes, err := Run(t.Context(), s, []Variant{{Placement: placement.D3, Repair: repair.Aggregate}})
	if err != nil {
		t.Fatal(err)
	}
	return outcomes[0]
}

func TestThePapersFigures(t *testing.T) {
	for code, want := range map[string]float64{"rs-2-1": 2, "rs-3-2": 1.2, "rs-6-3": 2} {
		s := scenario(t, code, 8, 3)
		for _, node := range s.Nodes {
			s.Failures = append(s.Failures, []string{node.ID})
		}
		got := runD3(t, s)
		if math.Abs(got.CrossRackBlocks-want) > 1e-9 || got.WorstImbalance != 0 || got.Fullest != 1 {
			t.Errorf("%s: got %+v, want %v blocks across racks", code, got, want)
		}
	}
}

func TestWhatCannotBeRebuiltIsCounted(t *testing.T) {
	s := scenario(t, "rs-2-1", 3, 1)
	s.Stripes = 5
	s.Failures = [][]string{{"r0n0"}}
	if got := runD3(t, s); got.HomelessBlocks != 5 {
		t.Errorf("with no spare node: %+v", got)
	}
	s.Failures = [][]string{{"r0n0", "r1n0"}}
	if got := runD3(t, s); got.UnrecoverableBlocks != 10 {
		t.Errorf("with two of three lost: %+v", got)
	}
}
