package vfstest

import (
	"bytes"
	"errors"
	"syscall"
	"testing"

	"github.com/d3store/d3store/internal/base/vfs"
)

var twoSectors = bytes.Repeat([]byte{1}, 2*sectorBytes)

func TestATornCutKeepsAnyPartOfWhatWasNotSynced(t *testing.T) {
	m := New()
	err := vfs.WriteFile(m, "/synced", twoSectors)
	file, _ := m.Create("/open")
	if _, writeErr := file.WriteAt(twoSectors, 0); errors.Join(err, writeErr) != nil {
		t.Fatal(err, writeErr)
	}
	outcomes := map[string]bool{}
	for seed := range uint64(200) {
		left := m.AfterTornCut(seed)
		if got, err := vfs.ReadSmallFile(left, "/synced"); !bytes.Equal(got, twoSectors) {
			t.Fatalf("seed %d: the synced file has changed: %v", seed, err)
		}
		got, err := vfs.ReadSmallFile(left, "/open")
		if err != nil {
			got = []byte("absent")
		}
		outcomes[string(got)] = true
	}
	// Absent, empty, or at full length with each sector written or not.
	if len(outcomes) != 6 {
		t.Errorf("%d outcomes", len(outcomes))
	}
}

func TestAFailedWriteIsTornAndAFailedSyncLosesIt(t *testing.T) {
	m := New()
	file, _ := m.Create("/f")
	m.SetHook(func(string, string) error { return syscall.ENOSPC })
	if n, err := file.WriteAt(twoSectors, 0); n != sectorBytes || !errors.Is(err, syscall.ENOSPC) || file.Sync() == nil {
		t.Fatalf("wrote %d bytes: %v", n, err)
	}
	m.SetHook(nil)
	err := errors.Join(file.Sync(), m.SyncDir("/"))
	if got, _ := vfs.ReadSmallFile(m.AfterPowerCut(false), "/f"); err != nil || !bytes.Equal(got, make([]byte, sectorBytes)) {
		t.Errorf("a second sync left %v: %v", got, err)
	}
}
