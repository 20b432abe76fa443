package e2e

import (
	"slices"
	"strings"
	"testing"

	"github.com/d3store/d3store/e2e/internal/rig"
	"github.com/d3store/d3store/internal/base/stripeinfo"
)

func TestGrowAndDrainUnderLoad(t *testing.T) {
	t.Parallel()
	const blockBytes = 4 << 10
	c, objects := loaded(t, rig.Options{Racks: rig.Even(8, 3), Metaservers: 3}, 6, 3, blockBytes, 504)
	old := whereabouts(c)
	// The clients' own stripes come and go, so only the old ones can be compared
	// with a dry run.
	change := func(verb ...string) {
		t.Helper()
		var promised rig.Work
		c.JSON(&promised, append(verb, "--dry-run")...)
		stop := steadyTraffic(t, c, objects)
		work := c.Await(verb...)
		written := stop()
		expectSound(c, append(written, objects...))
		c.Ctl("rm", "-r", rig.Bucket+"/new")
		var moved int64
		for _, stripe := range c.Stripes() {
			for i, node := range stripeinfo.Holders(stripe) {
				if node != old[stripe.Id][i] {
					moved += blockBytes
				}
			}
		}
		t.Logf("%v: the dry run said %d bytes; %d moved, and %d with the clients' new stripes", verb, promised.Bytes, moved, work.Bytes)
		if moved == 0 || moved != promised.Bytes || work.Bytes < moved || work.Bytes > moved*5/4 {
			t.Errorf("%v: the bytes moved differ from the dry run", verb)
		}
		old = whereabouts(c)
	}
	for node := range 3 {
		c.AddNode(8, node)
	}
	c.WaitUp()
	change("layout", "apply")
	for _, node := range c.Status().Nodes {
		if share := 504 * 9 / 27; node.Blocks < int64(share)*9/10 || node.Blocks > int64(share)*11/10 {
			t.Errorf("%s holds %d blocks, where the mean is %d", node.Id, node.Blocks, share)
		}
	}

	change("drain-node", "r2n1")
	drained := c.Server("r2n1")
	c.Ctl("remove-node", drained.ID)
	if code := drained.Wait(); code != 1 || !strings.Contains(drained.Log(), "was removed") {
		t.Errorf("a removed node went on running, or exited with %d:\n%s", code, drained.Log())
	}
	for _, nodes := range old {
		if slices.Contains(nodes, drained.ID) {
			t.Fatal("a block is still on the drained node")
		}
	}
	if status := c.Status(); len(status.Nodes) != 26 || status.Stripes.Misplaced != 0 {
		t.Errorf("after the removal: %d nodes and %d misplaced stripes", len(status.Nodes), status.Stripes.Misplaced)
	}
	expectSound(c, objects)
}
