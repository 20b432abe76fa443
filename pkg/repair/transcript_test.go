package repair_test

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/d3store/d3store/pkg/codec"
	"github.com/d3store/d3store/pkg/placement"
	"github.com/d3store/d3store/pkg/repair"
)

var rewriteTranscripts = flag.Bool("rewrite", false, "replace the output in testdata/plan-*.txt; read the diff")

// A transcript has comments, commands after "> ", and each command's output
// indented below it. Every plan that it prints is also run on real bytes.
//
//	layout CODE SIZES   lay out over racks of these sizes, all nodes up
//	stripe POSITION     take the stripe at home
//	at NODE...          say where its blocks are instead; "-" is never written
//	fail NODE...        unwritable, and their blocks lost
//	down NODE...        unwritable, and their blocks missing but not lost
//	full NODE...        unwritable
//	wipe NODE...        writable, and their blocks lost
//	up NODE...          writable
//	rebuild METHOD, migrate, evacuate NODE...   print a plan, and commit it
//	chain INDEX, place [NODE...], safe NODE...
func TestPlanTranscripts(t *testing.T) {
	files, err := filepath.Glob(filepath.Join("testdata", "plan-*.txt"))
	if err != nil || len(files) == 0 {
		t.Fatalf("no transcripts: %v", err)
	}
	for _, file := range files {
		t.Run(filepath.Base(file), func(t *testing.T) {
			want, err := os.ReadFile(file)
			if err != nil {
				t.Fatal(err)
			}
			s := &scenario{t: t}
			for line := range strings.Lines(string(want)) {
				if !strings.HasPrefix(line, " ") {
					s.out.WriteString(line)
				}
				if command, ok := strings.CutPrefix(line, "> "); ok {
					words := strings.Fields(command)
					s.do(words[0], words[1:])
				}
			}
			if *rewriteTranscripts {
				if err := os.WriteFile(file, []byte(s.out.String()), 0o644); err != nil {
					t.Fatal(err)
				}
			} else if s.out.String() != string(want) {
				t.Errorf("the output differs; see how with -rewrite and git diff:\n%s", &s.out)
			}
		})
	}
}

type scenario struct {
	t          *testing.T
	out        strings.Builder
	stripe     repair.Stripe
	lost       codec.Set
	unwritable []string
}

func (s *scenario) number(text string) int {
	n, err := strconv.Atoi(text)
	if err != nil {
		s.t.Fatal(err)
	}
	return n
}

func (s *scenario) say(format string, args ...any) { fmt.Fprintf(&s.out, "  "+format+"\n", args...) }

func (s *scenario) sayNodes(nodes []string) {
	nodes = slices.Clone(nodes)
	for i := range nodes {
		if nodes[i] == "" {
			nodes[i] = "-"
		}
	}
	s.say("%s", strings.Join(nodes, " "))
}

func (s *scenario) do(verb string, args []string) {
	for i := range args {
		args[i] = strings.TrimSuffix(args[i], "-")
	}
	l, named := s.stripe.Layout, blocksOn(s.stripe.Nodes, args...)
	switch verb {
	case "layout":
		var sizes []int
		for size := range strings.SplitSeq(args[1], ",") {
			sizes = append(sizes, s.number(size))
		}
		s.stripe.Layout, s.unwritable = layoutOn(s.t, args[0], placement.D3, sizes), nil
	case "stripe":
		position := uint64(s.number(args[0]))
		s.stripe, s.lost, s.unwritable = repair.Stripe{Layout: l, Position: position, Nodes: l.Home(position)}, 0, nil
		s.sayNodes(s.stripe.Nodes)
	case "at":
		s.lost = blocksOn(args, "")
		s.stripe.Nodes, s.stripe.Missing = args, s.lost
	case "fail", "down", "full", "wipe", "up":
		s.unwritable = slices.DeleteFunc(s.unwritable, func(id string) bool { return slices.Contains(args, id) })
		if verb != "wipe" && verb != "up" {
			s.unwritable = append(s.unwritable, args...)
		}
		if verb == "fail" || verb == "wipe" {
			s.lost |= named
		}
		if verb != "full" && verb != "up" {
			s.stripe.Missing |= named
		}
	default:
		s.ask(clusterOf(l, s.unwritable...), verb, args)
	}
}

func (s *scenario) ask(c *repair.Cluster, verb string, args []string) {
	l := s.stripe.Layout
	switch verb {
	case "rebuild":
		s.commit(c.Rebuild(s.stripe, s.lost, repair.Method(args[0])))
	case "evacuate":
		s.commit(c.Evacuate(s.stripe, blocksOn(s.stripe.Nodes, args...)))
	case "migrate":
		if plan, ok := c.Migrate(s.stripe); ok {
			s.commit(plan, nil)
		} else {
			s.say("nothing can move")
		}
	case "chain":
		chain, err := c.Chain(l.Code(), s.stripe.Nodes, s.stripe.Missing, s.number(args[0]))
		if err != nil {
			s.t.Fatal(err)
		}
		s.say("%s", treeText(chain))
	case "place":
		s.sayNodes(c.Place(l, s.stripe.Position, args))
	case "safe":
		s.say("%v", c.Safe(l, s.stripe.Nodes, args))
	default:
		s.t.Fatalf("unknown command %q", verb)
	}
}

func (s *scenario) commit(plan repair.Plan, err error) {
	if err != nil {
		s.say("error: %v", err)
		return
	}
	newDisks(s.t, s.stripe.Layout.Code(), s.stripe.Nodes, s.stripe.Missing).run(plan)
	for _, step := range plan.Steps {
		s.say("%v = %s", step.Keeps, treeText(step.Root))
	}
	for _, move := range plan.Moves {
		s.lost, s.stripe.Missing = s.lost.Without(move.Index), s.stripe.Missing.Without(move.Index)
	}
	s.stripe.Nodes = afterMoves(s.stripe.Nodes, plan)
	s.say("%d across racks, leaving", crossRack(plan))
	s.sayNodes(s.stripe.Nodes)
}

// treeText writes a vertex as its node with its inputs in brackets.
func treeText(v repair.Vertex) string {
	var inputs []string
	for _, index := range v.Blocks {
		inputs = append(inputs, strconv.Itoa(index))
	}
	for _, child := range v.Children {
		inputs = append(inputs, treeText(child))
	}
	return v.Node + "(" + strings.Join(inputs, " ") + ")"
}
