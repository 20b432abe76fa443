package vfs

import (
	"testing"

	"golang.org/x/sys/unix"
)

func TestSpaceIsCountedInFragments(t *testing.T) {
	total, free := spaceOf(&unix.Statfs_t{Bsize: 1 << 20, Frsize: 4096, Blocks: 1000, Bavail: 10})
	if total != 4096*1000 || free != 4096*10 {
		t.Errorf("got %d bytes, of which %d are free", total, free)
	}
}

func TestAnAbsentFolderHasTheMountPointOfTheNearestAbove(t *testing.T) {
	for dir, want := range map[string]string{"/proc/self/no/such/folder": "/proc", "/no-such-folder/d3": "", "/": ""} {
		if got, err := OS.MountPoint(dir); got != want || err != nil {
			t.Errorf("%s is under %q, want %q: %v", dir, got, want, err)
		}
	}
}
