package datanode_test

import (
	"bytes"
	"slices"
	"sync"
	"syscall"
	"testing"

	"github.com/d3store/d3store/internal/testkit/await"
	"github.com/d3store/d3store/internal/testkit/vfstest"
	"github.com/d3store/d3store/pkg/datanode"
)

// The calls that change a disk. A power cut before any other is the same as one
// before the next of these.
var changingCalls = []string{"Create", "WriteAt", "Sync", "Mkdir", "Rename", "Link", "SetModified", "SyncDir", "Remove"}

// blackout cuts the power of every datanode at once.
type blackout struct {
	mu        sync.Mutex
	callsLeft int
}

func (b *blackout) hook(call, name string) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.callsLeft > 0 && datanode.OnBlocks(name) && slices.Contains(changingCalls, call) {
		b.callsLeft--
	}
	if b.callsLeft == 0 && slices.Contains(changingCalls, call) {
		// A node that has no power cannot report its disk as failed. Nor does it
		// for this error.
		return syscall.ENOMEM
	}
	return nil
}

func (b *blackout) began() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.callsLeft == 0
}

// cutAtEveryStep runs prepare and then what it returns, again and again. The power
// goes one disk call later each time, and at last only after the work has ended.
// Repair is paused, unless the work resumes it.
func (c *cluster) cutAtEveryStep(prepare func() (work func(*blackout)), restarted func()) {
	c.PauseRepair(true)
	for step, cutShort := 1, true; cutShort; step++ {
		work, b := prepare(), &blackout{callsLeft: step}
		c.setHook(b.hook)
		work(b)
		cutShort = b.began()
		if !cutShort && step < 3 {
			c.Fatalf("the work took %d steps, so the run proves little", step-1)
		}
		c.stopNodes()
		disks := map[string]*vfstest.Mem{}
		for id, n := range c.nodes {
			if cutShort {
				disks[id] = n.Disk().AfterTornCut(uint64(step))
			} else {
				// A cut that keeps nothing is the one to catch a missing sync.
				disks[id] = n.Disk().AfterPowerCut(false)
			}
		}
		c.startNodes(disks)
		restarted()
		c.check()
	}
	c.PauseRepair(false)
	c.settle()
}

// repairUntil lets repair run until it is done or the power has gone.
func (c *cluster) repairUntil(b *blackout) {
	c.PauseRepair(false)
	await.NoError(c.T, func() error {
		if b.began() {
			return nil
		}
		return c.idle()
	})
	c.PauseRepair(true)
	await.NoError(c.T, c.idle)
}

func TestABlackoutDuringAPut(t *testing.T) {
	c := newCluster(t)
	c.put("k", stripeBytes)
	var data []byte
	var err error
	c.cutAtEveryStep(func() func(*blackout) {
		data = c.RandomBytes(stripeBytes)
		return func(*blackout) { err = c.send("k", data, nil) }
	}, func() {
		if err == nil || bytes.Equal(c.get("k"), data) {
			c.want["k"] = data
		}
	})
	must(t, err)
}

func TestABlackoutDuringACompaction(t *testing.T) {
	c := newCluster(t)
	c.put("a", 300)
	c.put("b", 501)
	var err error
	c.cutAtEveryStep(func() func(*blackout) {
		compact := c.compaction("a", "b")
		return func(*blackout) { err = compact() }
	}, func() {})
	must(t, err)
	if len(c.liveStripes()) != 1 {
		t.Errorf("%v are left", c.liveStripes())
	}
}

func TestABlackoutDuringADelete(t *testing.T) {
	c := newCluster(t)
	c.put("kept", stripeBytes)
	c.cutAtEveryStep(func() func(*blackout) {
		c.sweep() // A delete that was not synced may have been undone.
		stripe := c.put("k", stripeBytes)
		return func(*blackout) {
			c.delete("k")
			c.awaitForgotten(stripe.Id)
			c.sweep()
		}
	}, func() {})
}

// Each attempt is on a new stripe, which need not wait out the last one's failure.
func TestABlackoutDuringARebuild(t *testing.T) {
	c := newCluster(t)
	var failed string
	c.cutAtEveryStep(func() func(*blackout) {
		failed = c.put("k", stripeBytes).Blocks[0].Node
		c.FailNode(failed)
		return c.repairUntil
	}, func() { c.RestoreNode(failed) })
	if c.Status().Repair.Rebuilt.GetBlocks() == 0 {
		t.Error("nothing was rebuilt")
	}
}

func TestABlackoutDuringAMove(t *testing.T) {
	c := newCluster(t)
	c.cutAtEveryStep(func() func(*blackout) {
		c.misplace("k")
		return c.repairUntil
	}, func() {})
	if c.Status().Repair.Moved.GetBlocks() == 0 {
		t.Error("nothing was moved")
	}
}

// misplace puts an object of which one block went to a substitute.
func (c *cluster) misplace(key string) {
	c.FailNode("n0")
	c.put(key, stripeBytes)
	for c.Status().Stripes.Misplaced == 0 {
		c.put(key, stripeBytes) // That stripe had no home on n0.
	}
	c.RestoreNode("n0")
}
