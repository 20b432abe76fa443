package loopdisk

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/d3store/d3store/e2e/internal/rig"
	"github.com/d3store/d3store/internal/testkit/await"
)

// imageBytes is the size of every disk. Its image is sparse, and takes only what is written.
const imageBytes = 8 << 30

// SameCapacity returns flags for every datanode of a cluster in which only some have loop
// disks. A layout weighs nodes by their capacity, so those would otherwise get few blocks.
func SameCapacity() []string { return []string{"--capacity", "7GiB"} }

// Disk is an ext4 file system on a loop device with direct I/O.
type Disk struct {
	// Dir is where it is mounted.
	Dir string

	tb     testing.TB
	device string
	number uint64 // of the device
}

// New mounts a blank disk on a new folder. Call it before starting the servers that use
// the disk, so that they end before it does.
func New(tb testing.TB) *Disk {
	tb.Helper()
	return NewAt(tb, tb.TempDir())
}

// NewAt mounts a blank disk on a folder that exists.
func NewAt(tb testing.TB, dir string) *Disk {
	tb.Helper()
	image := filepath.Join(tb.TempDir(), "image")
	rig.Must(tb, os.WriteFile(image, nil, 0o600))
	rig.Must(tb, os.Truncate(image, imageBytes))
	// A sparse file reads as zeros, so nothing needs to be cleared, now or in the background.
	_, err := run("mkfs.ext4", "-q", "-b", "4096", "-J", "size=16", "-E", "lazy_itable_init=1,lazy_journal_init=1,nodiscard", image)
	rig.Must(tb, err)
	device, err := run("losetup", "--find", "--show", "--direct-io=on", image)
	rig.Must(tb, err)
	// A device that is still in use is detached as soon as its last user has gone.
	remove, err := deferScript("/", `if findmnt --source "$1" >/dev/null; then umount --lazy "$1"; fi; losetup --detach "$1"`, device)
	rig.Must(tb, err)
	tb.Cleanup(func() { rig.Must(tb, remove()) })

	var info unix.Stat_t
	rig.Must(tb, unix.Stat(device, &info))
	d := &Disk{Dir: dir, tb: tb, device: device, number: info.Rdev}
	d.Mount()
	return d
}

const mountOptions = "noinit_itable"

// Mount mounts the disk again after Unmount.
func (d *Disk) Mount() {
	d.tb.Helper()
	rig.Must(d.tb, unix.Mount(d.device, d.Dir, "ext4", 0, mountOptions))
}

// Unmount waits until no process has a file open on the disk, and unmounts it.
func (d *Disk) Unmount() {
	d.tb.Helper()
	d.expectMounted()
	await.NoError(d.tb, func() error { return unix.Unmount(d.Dir, 0) })
}

// expectMounted ends the test unless the disk is on its folder. Otherwise a call on the
// folder would strike the file system beneath, which is the machine's own.
func (d *Disk) expectMounted() {
	d.tb.Helper()
	var info unix.Stat_t
	rig.Must(d.tb, unix.Stat(d.Dir, &info))
	if info.Dev != d.number {
		d.tb.Fatalf("%s is not mounted on %s", d.device, d.Dir)
	}
}

// Freeze makes every write to the disk wait, until thaw is called or the test ends.
func (d *Disk) Freeze() (thaw func()) {
	d.tb.Helper()
	d.expectMounted()
	finish, err := deferScript(d.Dir, "fsfreeze --unfreeze .")
	rig.Must(d.tb, err)
	thaw = func() { rig.Must(d.tb, finish()) }
	d.tb.Cleanup(thaw)
	// This process makes the call itself, so that it cannot end, and set off the thaw,
	// before the freeze is complete.
	const freezeRequest = 0xc0045877 // FIFREEZE in linux/fs.h
	root, err := os.Open(d.Dir)
	rig.Must(d.tb, err)
	defer root.Close()
	rig.Must(d.tb, unix.IoctlSetInt(int(root.Fd()), freezeRequest, 0))
	return thaw
}

// MakeReadOnly remounts the disk. The kernel refuses while a file is open for writing, so
// it keeps trying, and returns the last refusal once the time is up.
func (d *Disk) MakeReadOnly(within time.Duration) error {
	d.tb.Helper()
	d.expectMounted()
	return await.Within(within, 10*time.Millisecond, func() error { return d.remount(unix.MS_RDONLY) })
}

// MakeWritable undoes MakeReadOnly.
func (d *Disk) MakeWritable() {
	d.tb.Helper()
	d.expectMounted()
	rig.Must(d.tb, d.remount(0))
}

func (d *Disk) remount(flags uintptr) error {
	return unix.Mount("", d.Dir, "", unix.MS_REMOUNT|flags, mountOptions)
}

// DropCache makes the kernel forget the contents of the disk's files and folders, while
// it stays mounted and writable. Inodes may stay in memory.
func (d *Disk) DropCache() {
	d.tb.Helper()
	d.expectMounted()
	_, err := run("sync", "--file-system", d.Dir)
	rig.Must(d.tb, err)
	rig.Must(d.tb, filepath.WalkDir(d.Dir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Type().IsRegular() {
			err = dropPages(path)
		}
		if errors.Is(err, fs.ErrNotExist) {
			return nil // A server has removed it meanwhile.
		}
		return err
	}))
	// Remounting drops the names that were looked up. The folders' blocks are cached as
	// pages of the device.
	rig.Must(d.tb, d.remount(0))
	_, err = run("blockdev", "--flushbufs", d.device)
	rig.Must(d.tb, err)
}

func dropPages(path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	return unix.Fadvise(int(file.Fd()), 0, 0, unix.FADV_DONTNEED)
}
