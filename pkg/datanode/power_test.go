package datanode

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/stripeinfo"
	"github.com/d3store/d3store/internal/testkit/vfstest"
	"github.com/d3store/d3store/pkg/datanode/internal/store"
)

// onBlocks leaves out the probe, the seen ids and the scrub's note, which come by the clock.
func onBlocks(path string) bool {
	path = filepath.ToSlash(path)
	return strings.HasPrefix(path, "/d/blocks") || strings.HasPrefix(path, "/d/incoming") || strings.HasPrefix(path, "/d/trash")
}

// operation is one thing that a node is asked to do.
type operation struct {
	holds   []block         // beforehand
	trashed bool            // what it holds is in the trash
	keeps   []*api.Expected // must be whole at every step
	makes   []*api.Expected // must be whole once it is acknowledged
	drops   []*api.Expected
	do      func(*node) error
}

func operations(l *loss) map[string]operation {
	old, moved, other := l.blocks[2], blockAt(l.blocks[2], 9), l.blocks[3]
	move := func(n *node) error {
		return n.rebuild(&api.RebuildRequest{Root: over(n.id, stripeinfo.Single("a", old.Expected)), Keeps: []*api.Expected{moved}})
	}
	put := func(n *node) error { return n.write(old.Copy, old.data, old.Crc32C) }
	return map[string]operation{
		"put":                      {makes: []*api.Expected{old.Expected}, do: put},
		"repeated put":             {holds: []block{old}, keeps: []*api.Expected{old.Expected}, do: put},
		"rebuild":                  {makes: l.request.Keeps, do: func(n *node) error { return n.rebuild(l.request) }},
		"move":                     {makes: []*api.Expected{moved}, do: move},
		"move back":                {holds: []block{old}, keeps: []*api.Expected{old.Expected}, makes: []*api.Expected{moved}, do: move},
		"move back from the trash": {holds: []block{old}, trashed: true, keeps: []*api.Expected{old.Expected}, makes: []*api.Expected{moved}, do: move},
		"read from the trash": {holds: []block{old}, trashed: true, keeps: []*api.Expected{old.Expected}, do: func(n *node) error {
			return verify(n.store, old.Expected)
		}},
		"unlink": {holds: []block{old, other}, keeps: []*api.Expected{other.Expected}, drops: []*api.Expected{old.Expected}, do: func(n *node) error {
			return newSweeper(n.Server).unlinkAndConfirm(n.f.Context(), []*api.Copy{old.Copy})
		}},
		"trash": {holds: []block{old, other}, keeps: []*api.Expected{other.Expected, old.Expected}, do: func(n *node) error {
			n.f.judgeDead(func(c *api.Copy) bool { return c.Index == old.Copy.Index })
			sweeper := newSweeper(n.Server)
			sweeper.addSuspects(old.Copy.Stripe)
			return sweeper.sweep(n.f.Context(), false)
		}},
	}
}

func blockAt(b block, epoch uint64) *api.Expected {
	return &api.Expected{Copy: &api.Copy{Stripe: b.Copy.Stripe, Index: b.Copy.Index, Epoch: epoch}, Length: b.Length, Crc32C: b.Crc32C}
}

func (f *fakeLeader) judgeDead(dead func(*api.Copy) bool) {
	f.locked(func() {
		f.judge = func(copies []*api.Copy) ([]api.Verdict, error) {
			verdicts := make([]api.Verdict, len(copies))
			for i, c := range copies {
				if dead(c) {
					verdicts[i] = api.Verdict_VERDICT_DEAD
				}
			}
			return verdicts, nil
		}
	})
}

func verify(s *store.Store, block *api.Expected) error {
	reader, err := s.Open(store.AnyDisk, nameOf(block.Copy), contentOf(block))
	if err != nil {
		return err
	}
	defer reader.Close()
	return reader.Verify(nil)
}

// check starts a store on what a power cut has left.
func (e operation) check(left *vfstest.Mem, acknowledged bool) error {
	s, err := store.Open(left, "target", []string{"/d"}, 0)
	if err != nil {
		return err
	}
	if err := s.Claim(s.Cluster(), nil); err != nil {
		return err
	}
	for _, block := range slices.Concat(e.keeps, e.makes, e.drops) {
		needed := slices.Contains(e.keeps, block) || acknowledged && slices.Contains(e.makes, block)
		if err := verify(s, block); err != nil && (needed || !errors.Is(err, store.ErrAbsent)) {
			return err
		}
	}
	return checkNoneUnfinished(left)
}

func checkNoneUnfinished(disk *vfstest.Mem) error {
	names, err := disk.List("/d/incoming")
	if len(names) > 0 {
		return fmt.Errorf("unfinished files are left: %v", names)
	}
	return err
}

// try runs the operation on a fresh node, and fails its disk call with this number.
// With a nil fault it cuts the power before every call instead. Either way it cuts
// the power at the end, and returns how many calls there were.
func (e operation) try(f *fakeLeader, step int, fault error) (calls int) {
	f.judgeDead(func(*api.Copy) bool { return false })
	n := f.start("target").hold(e.holds...)
	defer n.Close()
	if e.trashed {
		must(f.T, n.store.Trash(n.stored(), time.Now()))
	}
	cut := func(when string, acknowledged bool) {
		for _, left := range n.disk.PowerCuts(uint64(calls + step)) {
			if err := e.check(left, acknowledged); err != nil {
				f.Errorf("fault %v at call %d, power cut %s: %v", fault, step, when, err)
			}
		}
	}
	var mu sync.Mutex
	n.disk.SetHook(func(call, name string) error {
		if !onBlocks(name) {
			return nil
		}
		mu.Lock()
		defer mu.Unlock()
		calls++
		if fault == nil {
			cut(fmt.Sprintf("before %s %s", call, name), false)
		} else if calls == step {
			return fault
		}
		return nil
	})
	err := e.do(n)
	n.disk.SetHook(nil)
	mu.Lock()
	defer mu.Unlock()
	if fault == nil {
		must(f.T, err)
	}
	cut(fmt.Sprintf("after the answer %v", err), err == nil)

	f.judgeDead(func(*api.Copy) bool { return true })
	must(f.T, newSweeper(n.Server).sweep(f.Context(), true))
	if err := checkNoneUnfinished(n.disk); err != nil || len(n.stored()) > 0 || len(n.store.Failures()) > 0 {
		f.Errorf("fault %v at call %d left %v and failed %v: %v", fault, step, n.stored(), n.store.Failures(), err)
	}
	return calls
}

func TestEveryOperationOutlivesAFaultAtAnyStep(t *testing.T) {
	f := newFakeLeader(t)
	for name, e := range operations(newLoss(f)) {
		for step := range e.try(f, 0, nil) {
			e.try(f, step+1, syscall.EIO)
			e.try(f, step+1, syscall.ENOSPC)
		}
		if t.Failed() {
			t.Fatalf("that was a %s", name)
		}
	}
}
