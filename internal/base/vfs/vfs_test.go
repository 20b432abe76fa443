package vfs_test

import (
	"errors"
	"io/fs"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/d3store/d3store/internal/base/vfs"
	"github.com/d3store/d3store/internal/testkit/vfstest"
)

func TestMadeDirectoriesSurviveAPowerCut(t *testing.T) {
	for _, dir := range []string{"/a", "/a/", "/a/b/c", "/a/b/c/", "a//b/."} {
		m := vfstest.New()
		if err := vfs.MakeDir(m, dir); err != nil {
			t.Fatal(err)
		}
		if _, err := m.AfterPowerCut(false).List(dir); err != nil {
			t.Errorf("%s: %v", dir, err)
		}
	}
}

func TestAFileIsReplacedWholeOrNotAtAll(t *testing.T) {
	for cut, acknowledged := 0, false; !acknowledged; cut++ {
		m, calls := vfstest.New(), 0
		if err := vfs.WriteFile(m, "/f", []byte("old")); err != nil {
			t.Fatal(err)
		}
		m.SetHook(func(string, string) error {
			if calls++; calls > cut {
				return syscall.EIO
			}
			return nil
		})
		acknowledged = vfs.WriteFile(m, "/f", []byte("new")) == nil
		for _, left := range m.PowerCuts(uint64(cut)) {
			got, err := vfs.ReadSmallFile(left, "/f")
			if err != nil || string(got) != "new" && (acknowledged || string(got) != "old") {
				t.Errorf("cut after %d calls, acknowledged %t: %q, %v", cut, acknowledged, got, err)
			}
		}
	}
}

// The tests of the block store are only as good as this likeness.
func TestMemoryBehavesLikeTheDisk(t *testing.T) {
	for root, f := range map[string]vfs.FS{t.TempDir(): vfs.OS, "/": vfstest.New()} {
		dir := filepath.Join(root, "d")
		a, b, lockFile := filepath.Join(dir, "a"), filepath.Join(dir, "b"), filepath.Join(root, "lock")
		expect := func(what string, got, want error) {
			t.Helper()
			if !errors.Is(got, want) {
				t.Fatalf("%T: %s: got %v, want %v", f, what, got, want)
			}
		}
		expect("write with no directory", vfs.WriteFile(f, a, nil), fs.ErrNotExist)
		expect("mkdir", f.Mkdir(dir), nil)
		expect("mkdir again", f.Mkdir(dir), fs.ErrExist)
		expect("write", vfs.WriteFile(f, a, []byte("text")), nil)
		expect("link", f.Link(a, b), nil)
		expect("link again", f.Link(a, b), fs.ErrExist)
		when := time.Unix(1_700_000_000, 0)
		expect("set the time", f.SetModified(a, when), nil)
		if size, modified, err := f.Stat(b); size != 4 || !modified.Equal(when) {
			t.Errorf("%T: the link has %d bytes from %s, %v", f, size, modified, err)
		}
		expect("remove", f.Remove(a), nil)
		expect("remove again", f.Remove(a), fs.ErrNotExist)
		expect("rename what is gone", f.Rename(a, b), fs.ErrNotExist)
		if text, err := vfs.ReadSmallFile(f, b); string(text) != "text" {
			t.Errorf("%T: the link holds %q, %v", f, text, err)
		}
		for range 2 {
			lock, err := f.Lock(lockFile)
			expect("lock", err, nil)
			_, err = f.Lock(lockFile)
			expect("lock again", err, vfs.ErrLocked)
			expect("unlock", lock.Close(), nil)
		}
	}
}
