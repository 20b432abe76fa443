package store

import (
	"errors"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/d3store/d3store/internal/testkit/vfstest"
)

// life starts a node on a blank disk, writes a block and reuses it. It returns
// the copies that were acknowledged.
func life(m *vfstest.Mem, data []byte) (acknowledged map[Name]bool, disks []uint64) {
	s, err := Open(m, "n1", []string{"/srv/d"}, 0)
	if err != nil || s.Claim(testCluster, nil) != nil {
		return nil, nil
	}
	disks = s.Disks()
	acknowledged = map[Name]bool{first: put(s, first, data) == nil}
	acknowledged[reused] = reuse(s, reused, contentOf(data)) != 0
	return acknowledged, disks
}

var reused = Name{first.Stripe, first.Index, 1}

func TestAnAcknowledgedBlockSurvivesAFaultAtAnyStep(t *testing.T) {
	data := noise(1, chunkBytes+100)
	for what, fails := range map[string]func(call, step int) bool{
		"power cut":       func(call, step int) bool { return call >= step },
		"one failed call": func(call, step int) bool { return call == step },
	} {
		t.Run(what, func(t *testing.T) {
			for step := 1; ; step++ {
				m, calls := vfstest.New(), 0
				m.SetHook(func(string, string) error {
					if calls++; fails(calls, step) {
						return syscall.EIO
					}
					return nil
				})
				acknowledged, disks := life(m, data)
				for _, left := range m.PowerCuts(uint64(step)) {
					checkSurvivors(t, step, claimed(t, left, 0, "/srv/d"), data, acknowledged, disks)
				}
				if calls < step {
					if !acknowledged[first] || !acknowledged[reused] {
						t.Fatalf("with no fault, acknowledged %v", acknowledged)
					}
					return
				}
			}
		})
	}
}

func checkSurvivors(t *testing.T, step int, s *Store, data []byte, acknowledged map[Name]bool, disks []uint64) {
	t.Helper()
	for _, name := range []Name{first, reused} {
		if err := check(s, name, data); err != nil && (acknowledged[name] || !errors.Is(err, ErrAbsent)) {
			t.Fatalf("fault at call %d, acknowledged %t: %v", step, acknowledged[name], err)
		}
	}
	if disks != nil && disks[0] != s.Disks()[0] {
		t.Fatalf("fault at call %d: the disk's id changed", step)
	}
	if left, err := s.allDisks()[0].fs.List(s.allDisks()[0].join(incomingDir)); err != nil || len(left) > 0 {
		t.Fatalf("fault at call %d left %v: %v", step, left, err)
	}
}

// The commit's own sync would succeed: the kernel has reported the failure already.
func TestABlockIsRefusedIfASyncAheadOfItsCommitFailed(t *testing.T) {
	m := vfstest.New()
	s := claimed(t, m, 0, "/d")
	w, err := s.Create(first, false)
	must(t, err)
	defer w.Close()
	synced := make(chan struct{})
	var once sync.Once
	m.SetHook(func(call, _ string) (err error) {
		if call == "Sync" {
			once.Do(func() { err = syscall.EIO; close(synced) })
		}
		return err
	})
	must(t, w.Write(noise(1, earlySyncBytes)))
	select {
	case <-synced:
	case <-time.After(time.Minute):
		t.Fatal("a long block is not synced while it arrives")
	}
	if _, err := w.Commit(); !errors.Is(err, syscall.EIO) {
		t.Errorf("the commit gave %v", err)
	}
}
