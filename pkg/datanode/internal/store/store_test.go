package store

import (
	"errors"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/d3store/d3store/internal/base/vfs"
	"github.com/d3store/d3store/internal/testkit/vfstest"
)

func failing(call string, cause error) vfstest.Hook {
	return func(called, _ string) error {
		if called == call {
			return cause
		}
		return nil
	}
}

func TestDirectoriesThatAreNotOursAreRefusedUntouched(t *testing.T) {
	stamp := func(dir, text string) func(*vfstest.Mem) error {
		return func(m *vfstest.Mem) error {
			return errors.Join(vfs.MakeDir(m, dir), vfs.WriteFile(m, filepath.Join(dir, stampFile), []byte(text)))
		}
	}
	for want, spoil := range map[string]func(*vfstest.Mem) error{
		`belongs to node "n2"`: stamp("/d", `{"format":1,"cluster":"`+testCluster+`","node":"n2","disk":"1"}`),
		"belong to cluster ff": stamp("/d", `{"format":1,"cluster":"`+otherCluster+`","node":"n1","disk":"1"}`),
		"different clusters":   stamp("/e", `{"format":1,"cluster":"`+otherCluster+`","node":"n1","disk":"1"}`),
		"has format 2":         stamp("/d", `{"format":2}`),
		"but no datanode.json": func(m *vfstest.Mem) error { return m.Remove("/d/" + stampFile) },
		"is in use":            func(m *vfstest.Mem) error { _, err := vfs.LockDir(m, "/d"); return err },
		"is a copy of": func(m *vfstest.Mem) error {
			return errors.Join(m.Mkdir("/e"), m.Link("/d/"+stampFile, "/e/"+stampFile))
		},
	} {
		m := vfstest.New()
		old := claimed(t, m, 0, "/d")
		must(t, errors.Join(put(old, first, []byte{1}), old.Close(), spoil(m)))
		m.SetHook(func(call, name string) error {
			if call == "Create" || call == "Remove" {
				t.Errorf("%s: %s %s", want, call, name)
			}
			return nil
		})
		s, err := Open(m, "n1", []string{"/d", "/e"}, 0)
		if err == nil {
			err = s.Claim(testCluster, nil)
		}
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestADirectoryThatCannotBeListedIsNotTakenForBlank(t *testing.T) {
	m := vfstest.New()
	old := claimed(t, m, 0, "/d")
	must(t, errors.Join(put(old, first, []byte{1}), old.Close(), m.Remove("/d/"+stampFile)))
	m.SetHook(failing("List", syscall.EIO))
	if _, err := Open(m, "n2", []string{"/d"}, 0); err == nil {
		t.Fatal("it was opened")
	}
}

func TestADiskKeepsItsIDUntilItIsWiped(t *testing.T) {
	m := vfstest.New()
	before := claimed(t, m, 0, "/d", "/e")
	must(t, errors.Join(before.Close(), m.Remove("/e")))
	was, is := before.Disks(), claimed(t, m, 0, "/d", "/e").Disks()
	if is[0] != was[0] || slices.Contains(was, is[1]) {
		t.Errorf("disks were %v and are %v", was, is)
	}
}

func TestABrokenDiskCostsOnlyItself(t *testing.T) {
	for what, spoil := range map[string]func(*vfstest.Mem) error{
		"unmounted":     func(m *vfstest.Mem) error { return m.Remove("/e") },
		"damaged stamp": func(m *vfstest.Mem) error { return vfs.WriteFile(m, "/e/"+stampFile, []byte("{")) },
		"swapped":       func(m *vfstest.Mem) error { return vfs.WriteFile(m, "/e/"+stampFile, []byte(`{"format":1}`)) },
	} {
		m := vfstest.New()
		s := claimed(t, m, 0, "/d", "/e")
		good := s.Disks()[:1]
		must(t, spoil(m))
		s.Probe(true)
		if !slices.Equal(s.Disks(), good) || len(s.Failures()) != 1 || s.Capacity() != vfstest.SizeBytes {
			t.Errorf("%s: disks %v, failures %v", what, s.Disks(), s.Failures())
		}
		must(t, put(s, first, []byte{1}))
	}
}

func TestAGoodDiskStaysInService(t *testing.T) {
	m := vfstest.New()
	s := claimed(t, m, 0, "/d")
	m.SetHook(failing("Create", syscall.ENOSPC))
	wantError(t, put(s, first, []byte{1}), ErrFull)
	s.Probe(true)
	m.SetHook(failing("Create", syscall.EMFILE))
	wantError(t, put(s, first, []byte{1}), syscall.EMFILE)

	// Every writer that fails starts a probe, so they overlap.
	m.SetHook(func(call, _ string) error {
		if call == "Rename" {
			m.SetHook(nil)
			s.Probe(true)
		}
		return nil
	})
	s.Probe(true)
	if failures := s.Failures(); len(failures) > 0 {
		t.Fatal(failures)
	}
}

func TestTheReserveIsKeptForRepair(t *testing.T) {
	const reserve = 50_000
	for what, open := range map[string]func(*vfstest.Mem) *Store{
		"capacity": func(m *vfstest.Mem) *Store { return claimed(t, m, 20*reserve, "/d") },
		"disk":     func(m *vfstest.Mem) *Store { return claimed(t, smallDisk{m, 20 * reserve}, 0, "/d") },
	} {
		t.Run(what, func(t *testing.T) {
			s := open(vfstest.New())
			second, third := Name{Stripe: 2}, Name{Stripe: 3}
			must(t, put(s, first, noise(1, 19*reserve-1000)))
			wantError(t, put(s, second, noise(2, 2000)), ErrFull)
			must(t, putAs(s, second, noise(2, reserve/2), true))
			wantError(t, putAs(s, third, noise(3, 2000), true), ErrFull)
			if s.Free() != 0 {
				t.Errorf("%d bytes are free", s.Free())
			}
			must(t, s.Remove(first))
			must(t, put(s, third, noise(3, 18*reserve)))
		})
	}
}

type smallDisk struct {
	*vfstest.Mem
	bytes int64
}

func (d smallDisk) Space(dir string) (totalBytes, freeBytes int64, err error) {
	totalBytes, freeBytes, err = d.Mem.Space(dir)
	return d.bytes, d.bytes - (totalBytes - freeBytes), err
}

func TestUsedBytesMatchTheFiles(t *testing.T) {
	const capacity = 1 << 20
	m, data := vfstest.New(), noise(1, 1000)
	s := claimed(t, m, capacity, "/d")
	agree := func(when string) {
		t.Helper()
		if counted := claimed(t, m.AfterPowerCut(true), capacity, "/d").Free(); s.Free() != counted {
			t.Errorf("%s: %d bytes are free, but a recount finds %d", when, s.Free(), counted)
		}
	}
	must(t, errors.Join(put(s, first, data), put(s, first, data)))
	agree("after a repeated write")
	reuse(s, reused, contentOf(data))
	agree("after a reuse")
	for _, call := range []string{"WriteAt", "Sync", "Rename", "SyncDir"} {
		must(t, s.allDisks()[0].prepareShard(shardOf(2)))
		m.SetHook(failing(call, syscall.ENOSPC))
		wantError(t, put(s, Name{Stripe: 2}, data), ErrFull)
		m.SetHook(nil)
		agree("after a failed " + call)
	}
	must(t, errors.Join(s.Remove(first), s.Remove(first)))
	agree("after a repeated delete")
}
