package placement

import (
	"slices"
	"strings"
	"testing"

	"github.com/d3store/d3store/internal/base/natural"
	"github.com/d3store/d3store/pkg/codec"
)

func TestNewNamesWhatIsWrong(t *testing.T) {
	code := mustCode(t, "rs-2-1")
	for _, c := range []struct {
		code   codec.Code
		nodes  []Node
		method Method
		want   string
	}{
		{code, nil, D3, "no nodes"},
		{code, grid(2, 1), D3, "rs-2-1 needs 3 nodes"},
		{code, append(grid(3, 1), Node{ID: "r0n0", Rack: "r9"}), D3, `"r0n0" is used twice`},
		{code, append(grid(3, 1), Node{Rack: "r9"}), D3, "has no id"},
		{code, append(grid(3, 1), Node{ID: "a", Capacity: -1}), D3, "capacity of -1"},
		{code, grid(maxRacks+1, 1), D3, "at most 1000 racks"},
		{code, grid(1, maxNodes+1), D3, "at most 10000 nodes"},
		{code, grid(3, 1), "crush", "use d3, random or hash"},
		{codec.Code{}, grid(3, 1), D3, "no code"},
	} {
		if _, err := New(c.code, c.nodes, c.method); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want an error with %q", err, c.want)
		}
	}
}

func TestParseMethodIgnoresCaseAndSpace(t *testing.T) {
	if method, err := ParseMethod(" Random\n"); method != Random || err != nil {
		t.Errorf("got %q, %v", method, err)
	}
}

func TestNodesSortByNumber(t *testing.T) {
	names := []string{"", "9", "a", "r", "r02", "r2", "r2n1", "r2n10", "r10", "r99999999999999999999", "rack"}
	for i, a := range names {
		for _, b := range names[i+1:] {
			if natural.Compare(a, b) >= 0 || natural.Compare(b, a) <= 0 {
				t.Errorf("%q should come before %q", a, b)
			}
		}
	}
}

func TestNearlyEqualDisksAreEqual(t *testing.T) {
	nodes := withDisks(grid(8, 3), 4)
	l := mustNew(t, "rs-6-3", nodes, D3)
	nodes[0].Capacity = 0
	nodes[5].Capacity += nodes[5].Capacity / 100
	if _, ok := mustNew(t, "rs-6-3", nodes, D3).scheme.(*arrays); !ok {
		t.Error("a disk 1% larger, or of unknown size, ruled out the arrays")
	}
	slices.Reverse(nodes)
	if mustChange(t, l, nodes) != l {
		t.Error("the same nodes gave a new layout")
	}
}

func TestChangeRefusesTooFewNodes(t *testing.T) {
	_, err := mustNew(t, "rs-6-3", grid(4, 3), D3).Change(grid(4, 2))
	if err == nil || !strings.Contains(err.Error(), "needs 9 nodes") {
		t.Errorf("got %v", err)
	}
}

func TestSurvives(t *testing.T) {
	for _, c := range []struct {
		code  string
		nodes []Node
		limit int
		want  string
	}{
		{"rs-6-3", grid(8, 3), 3, "survives the loss of any 3 nodes or of any 1 whole rack"},
		{"lrc-4-2-1", grid(8, 3), 1, "survives the loss of any 2 nodes or of any 2 whole racks"},
		{"lrc-4-2-1", grid(5, 3), 2, "survives the loss of any 2 nodes or of any 1 whole rack"},
		{"rs-6-3", grid(3, 4), 3, "survives the loss of any 3 nodes or of any 1 whole rack; there is no spare rack, so a lost one must be replaced before it can be rebuilt in full"},
		{"rs-6-3", grid(3, 3), 3, "survives the loss of any 3 nodes or of any 1 whole rack; there is no spare node, so a lost one must be replaced before it can be rebuilt"},
		{"rs-6-3", racksOf(3, 4, 4), 3, "survives the loss of any 3 nodes or of any 1 whole rack; some racks have no spare node, so a node lost there must be replaced before it can be rebuilt"},
		{"rs-6-3", grid(2, 6), 9, "survives the loss of any 3 nodes, but not of a whole rack: that takes room for 9 blocks with at most 3 in a rack, such as 3 racks of 3 nodes"},
	} {
		l := mustNew(t, c.code, c.nodes, Hash)
		if l.Survives() != c.want || l.RackLimit() != c.limit || l.SurvivesRack() == strings.Contains(c.want, "but not") {
			t.Errorf("%s: limit %d, survives a rack %v, %q", l.Describe(), l.RackLimit(), l.SurvivesRack(), l.Survives())
		}
	}
}

func TestChangeGainsAndLosesTheRackRule(t *testing.T) {
	grown := mustChange(t, mustNew(t, "rs-4-2", grid(1, 6), D3), grid(4, 6))
	shrunk := mustChange(t, grown, grid(2, 6))
	checkLegal(t, grown)
	checkLegal(t, shrunk)
	if !grown.SurvivesRack() || shrunk.SurvivesRack() {
		t.Errorf("four racks: %s; two racks: %s", grown.Survives(), shrunk.Survives())
	}
}

func TestChooseCode(t *testing.T) {
	for _, c := range []struct {
		nodes []Node
		want  string
	}{
		{grid(8, 3), "rs-6-3"},
		{grid(3, 4), "rs-6-3"},
		{racksOf(3, 3, 4, 5, 3), "rs-6-3"},
		{grid(3, 3), "rs-4-2"},
		{grid(6, 1), "rs-3-2"},
		{grid(2, 6), "rs-2-2"},
		{grid(4, 1), "rs-2-1"},
		{grid(3, 1), "rs-1-1"},
		{grid(1, 12), "rs-6-3"},
		{grid(1, 4), "rs-2-1"},
		{grid(1, 2), "rs-1-1"},
		// Surviving the large rack would leave most of it empty.
		{racksOf(12, 1), "rs-6-3"},
	} {
		code, why, err := ChooseCode(c.nodes)
		if err != nil || code.String() != c.want || !strings.Contains(why, c.want) {
			t.Errorf("%d nodes: got %s (%s), %v; want %s", len(c.nodes), code, why, err, c.want)
		}
	}
	if _, _, err := ChooseCode(grid(1, 1)); err == nil {
		t.Error("one node got a code")
	}
}
