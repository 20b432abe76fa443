package e2e

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/d3store/d3store/e2e/internal/rig"
)

func TestCountedTrafficMatchesSimulate(t *testing.T) {
	t.Parallel()
	const blockBytes, stripes, failed = 1 << 10, 90, "r1n1"
	for name, test := range map[string]struct {
		racks                   []int
		code                    string
		k                       int
		placement, repairMethod string
	}{
		"6x3":    {rig.Even(6, 3), "rs-6-3", 6, "d3", "aggregate"},
		"3x4":    {rig.Even(3, 4), "rs-6-3", 6, "d3", "aggregate"},
		"uneven": {[]int{3, 3, 4, 5, 3}, "rs-6-3", 6, "d3", "aggregate"},
		"lrc":    {rig.Even(8, 3), "lrc-4-2-1", 4, "d3", "aggregate"},
		"random": {rig.Even(4, 2), "rs-3-2", 3, "random", "aggregate"},
		"hash":   {rig.Even(4, 2), "rs-3-2", 3, "hash", "aggregate"},
		"plain":  {rig.Even(4, 2), "rs-3-2", 3, "random", "plain"},
	} {
		t.Run(name, func(t *testing.T) {
			parallelOrLong(t, name == "6x3" || name == "uneven" || name == "hash")
			c := rig.Start(t, rig.Options{Racks: test.racks, NodeFlags: []string{"--capacity", "1GiB"}})
			c.Ctl("layout", "apply", "--code", test.code, "--placement", test.placement, "--block-size", fmt.Sprint(blockBytes))
			c.Ctl("config", "set", "repair-method", test.repairMethod)
			file := noiseFile(t, stripes*test.k*blockBytes)
			c.Ctl("put", file, "test/file")

			var model struct {
				CrossRackBlocks float64 `json:"cross_rack_blocks"`
				LostBlocks      int64   `json:"lost_blocks"`
				Imbalance       float64
				Stripes         [][]string
			}
			topology := strings.ReplaceAll(strings.Trim(fmt.Sprint(test.racks), "[]"), " ", ",")
			c.JSON(&model, "simulate", "--topology", topology, "--code", test.code, "--placement", test.placement,
				"--repair-method", test.repairMethod, "--stripes", fmt.Sprint(stripes), "--fail", failed, "--detail")
			for i, stripe := range statStripes(c, "test/file") {
				for _, block := range stripe.Blocks {
					if want := model.Stripes[i][block.Index]; block.Node != want {
						t.Fatalf("block %d of stripe %d is on %s, and simulate says %s", block.Index, i, block.Node, want)
					}
				}
			}

			c.Server(failed).Wipe()
			work := c.Await("fail-node", failed)
			mu := float64(work.CrossRackBytes) / float64(work.Bytes)
			t.Logf("counted %d blocks, μ %.3f, λ %.3f; simulated %d blocks, μ %.3f, λ %.3f",
				work.Blocks, mu, work.Imbalance, model.LostBlocks, model.CrossRackBlocks, model.Imbalance)
			if work.Blocks == 0 || work.Blocks != model.LostBlocks || math.Abs(mu-model.CrossRackBlocks) > 1e-3 || math.Abs(work.Imbalance-model.Imbalance) > 1e-3 {
				t.Error("the counted traffic differs from the simulated")
			}
			c.Ctl("fsck", "--deep")
			expectFile(c, "test/file", file)
		})
	}
}

func TestOneRackSurvivesNodesAndSaysSo(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, rig.Options{Racks: []int{6}})
	applied := c.Ctl("layout", "apply", "--code", "rs-3-2", "--block-size", "4KiB")
	for _, said := range []string{applied, c.Ctl("status")} {
		if !strings.Contains(said, "not of a whole rack") {
			t.Errorf("no warning about the rack in:\n%s", said)
		}
	}
	objects := c.Store("", 12, 3*4<<10)
	c.Nodes[0].Wipe()
	if work := c.Await("fail-node", "r0n0"); work.Blocks != 10 || work.CrossRackBytes != 0 {
		t.Errorf("got %+v, want 10 blocks rebuilt inside the rack", work)
	}
	expectSound(c, objects)
	c.Nodes[1].Kill()
	c.Nodes[2].Kill()
	c.Check(objects)
}

func TestOldStripesKeepTheirCode(t *testing.T) {
	t.Parallel()
	const each = 16
	c := rig.Start(t, rig.Options{Racks: rig.Even(4, 3)})
	codes := []string{"rs-2-1", "lrc-4-2-1", "rs-4-2"}
	var objects []rig.Object
	for i, code := range codes {
		c.Ctl("layout", "apply", "--code", code, "--block-size", fmt.Sprint((i+1)*4<<10))
		objects = append(objects, c.Store(code, each, 8<<10)...)
	}
	before := whereabouts(c)
	c.Nodes[0].Wipe()
	c.Await("fail-node", "r0n0")
	expectSound(c, objects)
	rebuilt := map[string]int{}
	for i, stripe := range c.Stripes() {
		if stripe.Code != codes[i/each] {
			t.Errorf("stripe %d has the code %s, not %s", i, stripe.Code, codes[i/each])
		}
		if slices.Contains(before[stripe.Id], "r0n0") {
			rebuilt[stripe.Code]++
		}
	}
	if len(rebuilt) != len(codes) {
		t.Errorf("not every code was repaired: %v", rebuilt)
	}
}
