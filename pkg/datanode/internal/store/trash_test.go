package store

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/d3store/d3store/internal/base/vfs"
	"github.com/d3store/d3store/internal/testkit/vfstest"
)

func atSecond(second int) time.Time { return time.Unix(1_700_000_000+int64(second), 0) }

// putInTrash stores a copy, and trashes it at the given second.
func putInTrash(t *testing.T, s *Store, name Name, data []byte, second int) {
	t.Helper()
	must(t, put(s, name, data))
	must(t, s.Trash([]Name{name}, atSecond(second)))
	must(t, s.RefreshTrash(t.Context()))
}

func walkedTrash(t *testing.T, s *Store) []Name {
	t.Helper()
	var all []Name
	must(t, s.WalkTrash(func(names []Name) error { all = append(all, names...); return nil }))
	return all
}

func TestOpeningATrashedCopyTakesItBackWithNoListing(t *testing.T) {
	m, data := vfstest.New(), noise(1, 1000)
	s := claimed(t, m, 0, "/d", "/e")
	var told []Name
	s.OnTakenBack = func(name Name) { told = append(told, name) }
	putInTrash(t, s, first, data, 0)
	if len(walked(t, s, nil)) != 0 || s.TrashBytes() != fileBytes(1000) {
		t.Fatalf("%v are stored, and the trash has %d bytes", walked(t, s, nil), s.TrashBytes())
	}
	m.SetHook(func(call, name string) error {
		if call == "List" {
			t.Errorf("a read listed %s", name)
		}
		return nil
	})
	wantError(t, check(s, reused, data), ErrAbsent)
	must(t, check(s, first, data))
	m.SetHook(nil)
	if len(walked(t, s, nil)) != 1 || len(walkedTrash(t, s)) != 0 || s.TrashBytes() != 0 || !slices.Equal(told, []Name{first}) {
		t.Errorf("stored %v, trashed %v, told of %v", walked(t, s, nil), walkedTrash(t, s), told)
	}
}

func TestACopyThatCannotBeTakenBackIsReadInTheTrash(t *testing.T) {
	m, data := vfstest.New(), noise(1, 1000)
	s := claimed(t, m, 0, "/d")
	putInTrash(t, s, first, data, 0)
	m.SetHook(func(call, _ string) error {
		if call == "Link" {
			return syscall.ENOSPC
		}
		return nil
	})
	must(t, check(s, first, data))
}

func TestATrashWithNoStampIsNotClaimed(t *testing.T) {
	m := vfstest.New()
	for _, dir := range []string{"/d", "/d/trash", "/d/trash/00"} {
		must(t, m.Mkdir(dir))
	}
	if _, err := Open(m, "n", []string{"/d"}, 0); err == nil || !strings.Contains(err.Error(), "has a trash folder but no datanode.json") {
		t.Errorf("got %v", err)
	}
}

func TestReadersThatRaceForATrashedCopyAllFindIt(t *testing.T) {
	s, data := claimed(t, vfstest.New(), 0, "/d"), noise(1, 10)
	must(t, put(s, first, data))
	for range 200 {
		must(t, s.Trash([]Name{first}, atSecond(0)))
		var readers sync.WaitGroup
		for range 4 {
			readers.Go(func() {
				if err := check(s, first, data); err != nil {
					t.Error(err)
				}
			})
		}
		readers.Wait()
	}
}

func TestATrashedCopyIsReusedAndKeepsItsName(t *testing.T) {
	m, data := vfstest.New(), noise(1, 1000)
	s := claimed(t, m, 0, "/d")
	putInTrash(t, s, first, data, 0)
	if reuse(s, reused, contentOf(data)) == 0 {
		t.Fatal("it was not reused")
	}
	must(t, check(claimed(t, m.AfterPowerCut(false), 0, "/d"), reused, data))
	wantError(t, put(s, first, noise(2, 1000)), ErrTaken)
}

func TestTheTrashIsFreeSpaceOnlyWhileItMayBeEvicted(t *testing.T) {
	const size = 100_000
	for what, open := range map[string]func(*vfstest.Mem) *Store{
		"capacity": func(m *vfstest.Mem) *Store { return claimed(t, m, 4*size, "/d", "/e") },
		"disk":     func(m *vfstest.Mem) *Store { return claimed(t, smallDisk{m, 4 * size}, 0, "/d") },
	} {
		t.Run(what, func(t *testing.T) {
			s, data := open(vfstest.New()), noise(1, size)
			empty := s.Free()
			for stripe, second := range map[uint64]int{1: 20, 2: 10, 3: 30} {
				putInTrash(t, s, Name{Stripe: stripe}, data, second)
			}
			wantError(t, put(s, first, data), ErrFull)
			if s.Free() != empty-3*fileBytes(size) || len(s.Expired(atSecond(99), 9)) > 0 || len(walkedTrash(t, s)) != 3 {
				t.Fatalf("before eviction is allowed, %d of %d bytes are free, and %v are left", s.Free(), empty, walkedTrash(t, s))
			}
			s.AllowEviction(true)
			if s.Free() != empty {
				t.Fatalf("%d of %d bytes are free", s.Free(), empty)
			}
			for i, oldest := range []uint64{2, 1, 3} {
				must(t, put(s, Name{Stripe: 10 + oldest}, data))
				if left := walkedTrash(t, s); len(left) != 2-i || slices.Contains(left, Name{Stripe: oldest}) {
					t.Fatalf("after write %d, %v are left", i, left)
				}
			}
			wantError(t, put(s, first, data), ErrFull)
		})
	}
}

func TestAFileSystemThatIsFullerThanItSaysHasTrashEvicted(t *testing.T) {
	for _, call := range []string{"Create", "WriteAt", "Mkdir"} {
		m := vfstest.New()
		s := claimed(t, m, 0, "/d")
		s.AllowEviction(true)
		putInTrash(t, s, Name{Stripe: 1}, []byte{1}, 1)
		putInTrash(t, s, Name{Stripe: 2}, []byte{1}, 2)
		m.SetHook(func(called, _ string) error {
			if called == call && s.TrashBytes() > fileBytes(1) {
				return syscall.ENOSPC
			}
			return nil
		})
		must(t, put(s, first, []byte{1}))
		if left := walkedTrash(t, s); !slices.Equal(left, []Name{{Stripe: 2}}) {
			t.Errorf("%s: %v are left", call, left)
		}
	}
}

func TestALargeTrashGoesOldestFirstAcrossARestart(t *testing.T) {
	m := vfstest.New()
	s := claimed(t, m, 0, "/d")
	var order []Name
	for i := range 5 * oldestPerShard { // in two shards, and in no order of names
		name := Name{Stripe: uint64(1 + i%2), Epoch: uint64(i * 7919 % 10007)}
		order = append(order, name)
		must(t, errors.Join(put(s, name, []byte{1}), s.Trash([]Name{name}, atSecond(i))))
	}
	s = claimed(t, m.AfterPowerCut(true), 0, "/d")
	s.AllowEviction(true)
	for i, name := range order {
		if !s.allDisks()[0].inTrash(name) || !s.evictOldest(s.allDisks()) || s.allDisks()[0].inTrash(name) {
			t.Fatalf("eviction %d did not take %s", i, name)
		}
		if held := len(s.allDisks()[0].trash.shards[shardOf(name.Stripe)].oldest); held > oldestPerShard {
			t.Fatalf("%d copies of one shard are in memory", held)
		}
		if want := int64(len(order)-1-i) * fileBytes(1); s.TrashBytes() != want {
			t.Fatalf("after eviction %d the trash has %d bytes, not %d", i, s.TrashBytes(), want)
		}
	}
	if s.evictOldest(s.allDisks()) {
		t.Error("an empty trash had something to evict")
	}
}

func TestAgeOnARealDiskCountsFromTheLastTrashing(t *testing.T) {
	dir, data := t.TempDir(), noise(1, 10)
	s := claimed(t, vfs.OS, 0, dir)
	putInTrash(t, s, first, data, 10)
	must(t, s.Close())
	if _, err := os.Stat(filepath.Join(dir, "trash", "74", "1122334455667788-03-0")); err != nil {
		t.Fatal(err)
	}
	s = claimed(t, vfs.OS, 0, dir)
	defer s.Close()
	s.AllowEviction(true)
	must(t, s.RefreshTrash(t.Context()))
	expired := s.Expired(atSecond(10), 9)
	if len(s.Expired(atSecond(9), 9)) != 0 || len(expired) != 1 {
		t.Fatalf("expired early: %v; in time: %v", s.Expired(atSecond(9), 9), expired)
	}
	must(t, errors.Join(check(s, first, data), s.Trash(expired, atSecond(20)), s.EvictExpired(expired, atSecond(10))))
	s.AllowEviction(false)
	must(t, s.EvictExpired(expired, atSecond(20)))
	if !s.allDisks()[0].inTrash(first) {
		t.Fatal("it was evicted too soon")
	}
	s.AllowEviction(true)
	must(t, s.EvictExpired(expired, atSecond(20)))
	wantError(t, check(s, first, data), ErrAbsent)
}

func TestTheTrashMayBeRemovedByHand(t *testing.T) {
	m := vfstest.New()
	s := claimed(t, m, 0, "/d")
	putInTrash(t, s, first, []byte{1}, 0)
	must(t, m.Remove("/d/trash"))
	putInTrash(t, s, reused, []byte{1}, 1)
	if left := walkedTrash(t, s); !slices.Equal(left, []Name{reused}) || s.TrashBytes() != fileBytes(1) {
		t.Errorf("%v are left, in %d bytes", left, s.TrashBytes())
	}
}

func TestTheTrashNeedsNoHardLinks(t *testing.T) {
	m, data := vfstest.New(), noise(1, 10)
	m.SetHook(failing("Link", syscall.EPERM))
	s := claimed(t, m, 0, "/d")
	putInTrash(t, s, first, data, 0)
	if len(walked(t, s, nil)) != 0 {
		t.Error("it was not trashed")
	}
	must(t, check(s, first, data))
}

// wantSurvival checks that no power cut now loses the first copy, or with inBlocks
// set, leaves it only in the trash.
func wantSurvival(t *testing.T, when string, m *vfstest.Mem, data []byte, inBlocks bool) {
	t.Helper()
	for seed := range uint64(8) {
		for _, left := range m.PowerCuts(seed) {
			restarted := claimed(t, left, 0, "/d")
			if inBlocks && len(walked(t, restarted, nil)) != 1 {
				t.Fatalf("%s: taking back was undone", when)
			}
			if err := check(restarted, first, data); err != nil {
				t.Fatalf("%s: %v", when, err)
			}
		}
	}
}

func TestACopySurvivesAFaultAtAnyStepToTheTrashAndBack(t *testing.T) {
	const capacity = 1 << 20
	data := noise(1, 100)
	for what, fails := range map[string]func(call, step int) bool{
		"power cut":       func(call, step int) bool { return call >= step },
		"one failed call": func(call, step int) bool { return call == step },
	} {
		for step, calls := 1, 1; calls >= step-1; step++ {
			m := vfstest.New()
			s := claimed(t, m, capacity, "/d")
			must(t, put(s, first, data))
			free := s.Free()
			calls = 0
			m.SetHook(func(string, string) error {
				calls++
				if fails(calls, step) {
					return syscall.EIO
				}
				return nil
			})
			when := fmt.Sprintf("%s at call %d", what, step)
			for range 2 {
				_ = s.Trash([]Name{first}, atSecond(0))
				wantSurvival(t, when, m, data, false)
				takenBack := s.TakeBack([]Name{first}) == nil
				wantSurvival(t, when, m, data, takenBack)
			}
			m.SetHook(nil)
			must(t, errors.Join(s.Trash([]Name{first}, atSecond(0)), s.TakeBack([]Name{first})))
			if s.Free() != free || s.TrashBytes() != 0 || len(walkedTrash(t, s)) != 0 {
				t.Fatalf("%s at call %d: %d bytes are free, not %d, and the trash has %d", what, step, s.Free(), free, s.TrashBytes())
			}
		}
	}
}
