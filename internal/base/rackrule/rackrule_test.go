package rackrule

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

// rackOf reads the rack from a name such as "a/1". A name without a rack is not known.
func rackOf(node string) (string, bool) {
	rack, _, known := strings.Cut(node, "/")
	return rack, known
}

func TestChanges(t *testing.T) {
	for _, c := range []struct {
		name          string
		before, after []string
		want          bool
	}{
		{"a rack at its limit", nil, []string{"a/1", "a/2", "b/1"}, true},
		{"a rack over its limit", nil, []string{"a/1", "a/2", "a/3"}, false},
		{"two blocks on a node", nil, []string{"a/1", "a/1", "b/1"}, false},
		{"blocks without a node", nil, []string{"", "", ""}, true},
		{"unknown nodes share no rack", nil, []string{"x", "y", "z"}, true},
		{"two blocks on an unknown node", nil, []string{"x", "x", "a/1"}, false},
		{"a rack that stays over its limit", []string{"a/1", "a/2", "a/3", "b/1"}, []string{"a/1", "a/2", "a/4", "b/1"}, true},
		{"a rack that goes further over", []string{"a/1", "a/2", "a/3", "b/1"}, []string{"a/1", "a/2", "a/3", "a/4"}, false},
		{"a node that keeps its two blocks", []string{"a/1", "a/1", "b/1"}, []string{"a/1", "a/1", "c/1"}, true},
		{"two blocks that move to one node", []string{"a/1", "a/1", "b/1"}, []string{"a/2", "a/2", "b/1"}, false},
	} {
		if got := (Rule{RackLimit: 2, RackOf: rackOf}).AllowsChange(c.before, c.after); got != c.want {
			t.Errorf("%s: got %v, want %v", c.name, got, c.want)
		}
	}
}

func randomNode(random *rand.Rand) string {
	switch random.IntN(10) {
	case 0:
		return ""
	case 1:
		return fmt.Sprint("unknown", random.IntN(2))
	}
	return fmt.Sprintf("r%d/%d", random.IntN(4), random.IntN(4))
}

// count returns the blocks on each node and in each rack.
func count(holders []string) (onNode, inRack map[string]int) {
	onNode = map[string]int{}
	inRack = map[string]int{}
	for _, node := range holders {
		if node != "" {
			onNode[node]++
		}
		if rack, known := rackOf(node); known {
			inRack[rack]++
		}
	}
	return onNode, inRack
}

func noWorse(before, after map[string]int, limit int) bool {
	for name, blocks := range after {
		if blocks > max(limit, before[name]) {
			return false
		}
	}
	return true
}

func TestRandomChangesAreAllowedJustWhenNoNodeOrRackGetsWorse(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	outcomes := map[[2]bool]int{}
	for range 20_000 {
		rule := Rule{RackLimit: 1 + random.IntN(3), RackOf: rackOf}
		before := make([]string, 2+random.IntN(8))
		for i := range before {
			before[i] = randomNode(random)
		}
		after := slices.Clone(before)
		for range random.IntN(4) {
			after[random.IntN(len(after))] = randomNode(random)
		}
		nodesBefore, racksBefore := count(before)
		nodesAfter, racksAfter := count(after)
		nodePart := noWorse(nodesBefore, nodesAfter, 1)
		rackPart := noWorse(racksBefore, racksAfter, rule.RackLimit)
		outcomes[[2]bool{nodePart, rackPart}]++
		if got := rule.AllowsChange(before, after); got != (nodePart && rackPart) {
			t.Fatalf("limit %d, %q to %q: got %v", rule.RackLimit, before, after, got)
		}
		rule.RackLimit = len(after)
		if got := rule.AllowsChange(before, after); got != nodePart {
			t.Fatalf("no rack limit, %q to %q: got %v", before, after, got)
		}
	}
	if len(outcomes) != 4 {
		t.Errorf("the changes did not pass and fail each part separately: %v", outcomes)
	}
}

// A planner adds one block at a time, and the state machine then judges the whole change.
func TestOneMoreBlockIsJudgedAsTheWholeChangeIs(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	for range 2000 {
		rule := Rule{RackLimit: 1 + random.IntN(3), RackOf: rackOf}
		var holders []string
		for range 12 {
			node := fmt.Sprintf("r%d/%d", random.IntN(4), random.IntN(4))
			rack, _ := rackOf(node)
			_, inRack := count(holders)
			admitted := NodeIsFree(holders, node) && RackHasRoom(rule.RackLimit, inRack[rack])
			after := append(slices.Clone(holders), node)
			if allowed := rule.AllowsChange(holders, after); allowed != admitted {
				t.Fatalf("limit %d, %q and %q: the block gives %v, the change %v", rule.RackLimit, holders, node, admitted, allowed)
			}
			if admitted {
				holders = after
			}
		}
	}
}
