package store

import (
	"errors"
	"fmt"
	"math"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/diskwatch"
	"github.com/d3store/d3store/internal/testkit/vfstest"
)

// These tests run on the clock of package synctest, so a sleep takes no real time.

// probeFor probes as a datanode does, and returns the state of the second directory.
func probeFor(s *Store, length time.Duration) api.DiskState {
	for end := time.Now().Add(length); time.Now().Before(end); time.Sleep(time.Second) {
		probeAll(s)
	}
	return s.Statuses()[1].State
}

func wantState(t *testing.T, got, want api.DiskState) {
	t.Helper()
	if got != want {
		t.Fatalf("the disk is %v, want %v", got, want)
	}
}

// onSecond returns a store with /d and /e, and a copy that is on /e.
func onSecond(t *testing.T, m *vfstest.Mem, data []byte) (*Store, uint64) {
	alone := claimed(t, m, 0, "/e")
	must(t, errors.Join(put(alone, first, data), alone.Close()))
	s := claimed(t, m, 0, "/d", "/e")
	return s, s.Disks()[1]
}

func under(dir string, hook vfstest.Hook) vfstest.Hook {
	return func(call, name string) error {
		if strings.HasPrefix(filepath.ToSlash(name), dir) {
			return hook(call, name)
		}
		return nil
	}
}

func TestAHungDiskHoldsUpNoOther(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m, data := vfstest.New(), noise(1, 1000)
		s, second := onSecond(t, m, data)
		thawed := make(chan struct{})
		m.SetHook(under("/e", func(string, string) error { <-thawed; return nil }))
		wantState(t, probeFor(s, time.Second), stateHung)

		began := time.Now()
		for stripe := range uint64(20) {
			name := Name{Stripe: stripe + 1}
			must(t, put(s, name, data))
			r, err := s.Open(s.Disks()[0], name, contentOf(data))
			must(t, err)
			r.Close()
			must(t, check(s, name, data))
			must(t, errors.Join(s.Trash([]Name{name}, began), s.TakeBack([]Name{name}), s.Remove(name)))
		}
		must(t, errors.Join(s.SaveSeenIDs(SeenIDs{Generation: 1}), s.RefreshTrash(t.Context())))
		walked(t, s, nil)
		for _, disk := range []uint64{second, AnyDisk} {
			_, err := s.Open(disk, first, contentOf(data))
			wantError(t, err, diskwatch.ErrHung)
		}
		if time.Since(began) != 0 || len(s.Disks()) != 2 || s.Free() > vfstest.SizeBytes {
			t.Errorf("it took %v, and has the disks %v with %d bytes free", time.Since(began), s.Disks(), s.Free())
		}

		close(thawed)
		wantState(t, probeFor(s, 5*time.Second), stateOK)
		must(t, check(s, first, data))
	})
}

func TestASearchOfAllDisksIsNotStuckOnOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m, data := vfstest.New(), noise(1, 1000)
		s, _ := onSecond(t, m, data)
		thawed := make(chan struct{})
		defer close(thawed)
		m.SetHook(under("/d", func(string, string) error { <-thawed; return nil }))
		early := make(chan error)
		go func() {
			_, err := RunOnDisk(s, AnyDisk, func() (bool, error) { return true, check(s, first, data) })
			early <- err
		}()
		time.Sleep(2 * time.Second)
		must(t, check(s, first, data))
		wantError(t, <-early, diskwatch.ErrHung)
	})
}

func TestANodeStartsWithADiskHung(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m, data := vfstest.New(), noise(1, 1000)
		s, _ := onSecond(t, m, data)
		must(t, s.Close())
		thawed := make(chan struct{})
		m.SetHook(under("/e", func(string, string) error { <-thawed; return nil }))
		s = claimed(t, m, 0, "/d", "/e")
		wantState(t, probeFor(s, time.Second), stateFailed) // Its stamp is unread, so its blocks do not count.
		must(t, put(s, Name{Stripe: 1}, data))
		close(thawed)
		wantState(t, probeFor(s, 10*time.Second), stateOK)
		must(t, check(s, first, data))
	})
}

func TestAReadOnlyDiskServesReads(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m, data := vfstest.New(), noise(1, 1000)
		s, second := onSecond(t, m, data)
		m.SetHook(under("/e/", func(call, _ string) error {
			if slices.Contains([]string{"Create", "Remove", "Link", "Mkdir"}, call) {
				return syscall.EROFS
			}
			return nil
		}))
		for stripe := range uint64(40) { // One of them is the first to meet the disk.
			must(t, put(s, Name{Stripe: stripe + 2}, data))
		}
		for range 2 {
			wantState(t, probeFor(s, time.Second), stateReadOnly)
			must(t, errors.Join(check(s, first, data), put(s, Name{Stripe: 1}, data), s.Remove(Name{Stripe: 1}), s.Close()))
			if s.Disks()[1] != second {
				t.Errorf("it has the disks %v", s.Disks())
			}
			s = claimed(t, m, 0, "/d", "/e")
		}
		m.SetHook(nil)
		wantState(t, probeFor(s, 5*time.Second), stateOK)
	})
}

func TestADiskThatIsNotMountedIsMissingUntilOneIs(t *testing.T) {
	for _, replaced := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			m, data := vfstest.New(), noise(1, 1000)
			m.SetMountPoints("/e")
			s, second := onSecond(t, m, data)
			remembered := map[string]string{"/e": s.Statuses()[1].MountPoint}
			m.SetMountPoints()
			must(t, errors.Join(s.Close(), m.Rename("/e", "/unmounted")))

			s, err := Open(m, "n1", []string{"/d", "/e"}, 0)
			must(t, errors.Join(err, s.Claim(testCluster, remembered)))
			wantState(t, probeFor(s, time.Minute), stateMissing)
			if files, _ := m.List("/e"); slices.Contains(files, stampFile) || s.Statuses()[1].MountPoint != "/e" {
				t.Fatalf("the bare folder has %v, and the status is %v", files, s.Statuses()[1])
			}

			if !replaced {
				must(t, errors.Join(m.Rename("/e", "/bare"), m.Rename("/unmounted", "/e")))
			}
			m.SetMountPoints("/e")
			wantState(t, probeFor(s, 5*time.Second), stateOK)
			if isOld := s.Disks()[1] == second && check(s, first, data) == nil; isOld == replaced {
				t.Errorf("replaced is %v, and the old disk is back: %v", replaced, isOld)
			}
		})
	}
}

func TestADiskThatKeepsComingAndGoingStaysOutLonger(t *testing.T) {
	now := time.Now()
	h := health{condition: condition{state: stateOK}}
	recovery := func() time.Duration {
		h = h.next(condition{state: stateHung}, now)
		began := now
		for h = h.next(condition{state: stateOK}, now); h.state != stateOK; h = h.next(condition{state: stateOK}, now) {
			now = now.Add(time.Second)
		}
		return now.Sub(began)
	}
	for _, seconds := range []float64{2, 8, 32, 128, 512, 600, 600} {
		if got := recovery(); got.Seconds() != seconds {
			t.Errorf("it was out for %v, want %v s", got, seconds)
		}
	}
	now = now.Add(relapseWithin)
	if got := recovery(); got != firstRecoveryWait {
		t.Errorf("after a long time in service it was out for %v", got)
	}
}

func TestReadsWritesRebuildsAndDeletesListNoFolder(t *testing.T) {
	m, data := vfstest.New(), noise(1, 1000)
	s, second := onSecond(t, m, data)
	m.SetHook(under("/d", func(call, name string) error { return fmt.Errorf("%s %s", call, name) }))
	r, err := s.Open(second, first, contentOf(data))
	must(t, err)
	r.Close()
	m.SetHook(func(call, name string) error {
		if call == "List" {
			t.Errorf("it listed %s", name)
		}
		return nil
	})
	if disk := s.Reuse(reused, contentOf(data), []uint64{99, first.Epoch}); disk != second {
		t.Errorf("the copy was used again on disk %d", disk)
	}
	must(t, errors.Join(put(s, Name{Stripe: 1}, data), s.Remove(first)))
}

func TestTheShareOfWritesThatADiskTakes(t *testing.T) {
	disk := func(total, free int64) candidate { return candidate{totalBytes: total << 30, freeBytes: free << 30} }
	busy := candidate{totalBytes: 100 << 30, freeBytes: 90 << 30, streams: 3}
	stalled := candidate{totalBytes: 100 << 30, freeBytes: 90 << 30, troubled: true}
	for name, c := range map[string]struct {
		first  candidate
		others []candidate
		repair bool
		share  float64
	}{
		"new among 11 nearly full":    {disk(100, 100), slices.Repeat([]candidate{disk(100, 10)}, 11), false, 0.12},
		"three times the size":        {disk(300, 150), []candidate{disk(100, 50)}, false, 0.75},
		"the only one with room":      {disk(100, 1), []candidate{disk(100, 0), disk(100, 0)}, false, 1},
		"stalled":                     {stalled, []candidate{disk(100, 10)}, false, 0},
		"stalled, and the rest full":  {stalled, []candidate{disk(100, 0)}, false, 1},
		"busy, for a client":          {busy, []candidate{disk(100, 90)}, false, 0.5},
		"busy, for a repair":          {busy, []candidate{disk(100, 90)}, true, 0},
		"full, like all of the other": {disk(100, 0), []candidate{disk(100, 0)}, false, 0.5},
	} {
		const points = 1000
		w := weights(append([]candidate{c.first}, c.others...), c.repair)
		taken := 0.0
		for point := range points {
			if draw(w, float64(point)/points) == 0 {
				taken++
			}
		}
		if math.Abs(taken/points-c.share) > 0.002 {
			t.Errorf("%s: it takes %.3f, want %.3f", name, taken/points, c.share)
		}
	}
}

func TestBackgroundReadsRestOnlyOnADiskInUse(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		data := noise(1, 1000)
		s, second := onSecond(t, vfstest.New(), data)
		r, err := s.Open(second, first, contentOf(data))
		must(t, err)
		r.StartStream(0, 1000)
		inUse, other := s.RestAfter(second, time.Millisecond), s.RestAfter(s.Disks()[0], time.Millisecond)
		r.Close()
		time.Sleep(inUseFor)
		if idle := s.RestAfter(second, time.Millisecond); inUse != 4*time.Millisecond || other != 0 || idle != 0 {
			t.Errorf("it rests %v in use, %v on another disk, and %v when idle", inUse, other, idle)
		}
	})
}
