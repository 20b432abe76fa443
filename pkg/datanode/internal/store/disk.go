package store

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/d3store/d3store/internal/base/diskwatch"
	"github.com/d3store/d3store/internal/base/vfs"
)

const (
	stampFile      = "datanode.json"
	probeFile      = "probe"
	blocksDir      = "blocks"
	trashDir       = "trash"
	incomingDir    = "incoming"
	incomingSuffix = ".d3part"
)

// stamp says whose directory this is.
type stamp struct {
	Format  int    `json:"format"`
	Cluster string `json:"cluster"`
	Node    string `json:"node"`
	Disk    uint64 `json:"disk,string"`
}

// fatalError is a reason not to start at all. Any other trouble with a directory takes
// only that directory out of service.
type fatalError struct{ error }

// disk is what is stored in a directory, from when that is opened until it is lost.
type disk struct {
	*directory
	lock       atomic.Pointer[io.Closer]
	stamp      stamp // zero until it is stamped
	totalBytes int64

	failure      atomic.Pointer[error] // why it is lost; nil while it works
	writeFailure atomic.Pointer[error] // why it is read-only; nil while it takes writes

	freeBytes     atomic.Int64 // beyond the reserve
	usedBytes     atomic.Int64 // by all but the trash; counted only on a node with a capacity
	streams       atomic.Int32
	lastStreamEnd atomic.Pointer[time.Time]
	lastEarlySync atomic.Pointer[time.Time] // when a sync last ran ahead of its commit

	shardReady [shardCount]atomic.Bool // its folder under blocks durably exists
	// publishLocks keep two writers from both finding one name free.
	publishLocks [shardCount]sync.Mutex
	trash        trashIndex
}

// open locks the directory and reads its stamp. It changes no block.
func (d *disk) open(node string) error {
	lock, err := vfs.LockDir(d.fs, d.path)
	if errors.Is(err, vfs.ErrLocked) {
		return fatalError{err}
	}
	if err != nil {
		return err
	}
	d.lock.Store(&lock)
	d.totalBytes, _, err = d.fs.Space(d.path)
	if err != nil {
		return err
	}
	d.stamp, err = d.readStamp()
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return d.checkHasNoCopies()
	case err != nil:
		return err
	case d.stamp.Format > formatVersion:
		return fatalError{newerFormatError("directory "+d.path, d.stamp.Format)}
	case d.stamp.Node != node:
		return fatalError{fmt.Errorf("directory %s belongs to node %q, not %q; fix --id or --dir", d.path, d.stamp.Node, node)}
	}
	return nil
}

// checkHasNoCopies refuses a directory that has copies but no stamp. Their owner is
// unknown, and the sweep would go on to delete them.
func (d *disk) checkHasNoCopies() error {
	for _, folder := range []string{blocksDir, trashDir} {
		names, err := d.fs.List(d.join(folder))
		if len(names) > 0 {
			return fatalError{fmt.Errorf("directory %s has a %s folder but no %s; use an empty directory", d.path, folder, stampFile)}
		}
		if ignoreNotExist(err) != nil {
			return err
		}
	}
	return nil
}

func (d *disk) readStamp() (stamp, error) {
	var s stamp
	text, err := vfs.ReadSmallFile(d.fs, d.join(stampFile))
	if err != nil {
		return s, err
	}
	if err := json.Unmarshal(text, &s); err != nil || s.Format <= 0 {
		return stamp{}, fmt.Errorf("%s is damaged", d.join(stampFile))
	}
	return s, nil
}

// claim stamps a new directory, and clears what an earlier run left half written. A stamped
// one that cannot be written is read-only, which is no error.
func (d *disk) claim(cluster, node string) error {
	if d.stamp.Format == 0 {
		if err := d.writeStamp(stamp{Format: formatVersion, Cluster: cluster, Node: node, Disk: rand.Uint64() | 1}); err != nil {
			return err
		}
	}
	mountPoint, err := d.fs.MountPoint(d.path)
	if err != nil {
		return err
	}
	d.setMountPoint(mountPoint)
	if err := d.prepareFolders(); err != nil {
		d.noteWrite(err)
	}
	return d.measureFreeSpace()
}

func (d *disk) writeStamp(s stamp) error {
	if err := d.checkMounted(); err != nil {
		return err
	}
	text, err := json.Marshal(s)
	if err != nil {
		return err
	}
	d.stamp = s
	return vfs.WriteFile(d.fs, d.join(stampFile), append(text, '\n'))
}

// prepareFolders makes the folders that a write needs, and empties the incoming one.
func (d *disk) prepareFolders() error {
	if err := errors.Join(vfs.MakeDir(d.fs, d.join(blocksDir)), vfs.MakeDir(d.fs, d.join(incomingDir))); err != nil {
		return err
	}
	names, err := d.fs.List(d.join(incomingDir))
	for _, name := range names {
		if strings.HasSuffix(name, incomingSuffix) {
			err = errors.Join(err, d.fs.Remove(d.join(incomingDir, name)))
		}
	}
	return err
}

func (d *disk) measureFreeSpace() error {
	_, free, err := d.fs.Space(d.path)
	if err == nil {
		d.freeBytes.Store(free - reserveOf(d.totalBytes))
	}
	return err
}

// fail takes the disk out of service, and keeps the first reason. It unlocks the directory, so
// that an operator can unmount it.
func (d *disk) fail(err error) {
	d.failure.CompareAndSwap(nil, &err)
	d.unlock()
	d.updateHealth()
}

func (d *disk) unlock() {
	if lock := d.lock.Swap(nil); lock != nil {
		_ = (*lock).Close() // Nothing was written to it.
	}
}

// working reports whether the disk's blocks count as stored. It may still be hung or read-only.
func (d *disk) working() bool { return d.failure.Load() == nil && d.state() < stateMissing }

func (d *disk) writable() bool { return d.failure.Load() == nil && d.state() <= stateSlow }

// troubled reports whether a call to the disk may well have to wait for seconds.
func (d *disk) troubled() bool { return d.state() == stateSlow || d.watcher.Stalled() }

// runUnlessHung runs work, and stops waiting for it if the disk hangs.
func (d *disk) runUnlessHung(work func() error) error {
	_, err := diskwatch.RunUnlessHung(d.watcher, func() (struct{}, error) { return struct{}{}, work() })
	return err
}

// join returns the path of something in the directory.
func (d *disk) join(parts ...string) string { return filepath.Join(d.path, filepath.Join(parts...)) }

func (d *disk) shardPath(shard int) string { return d.join(blocksDir, fmt.Sprintf("%02x", shard)) }

func (d *disk) blockPath(name Name) string {
	return filepath.Join(d.shardPath(shardOf(name.Stripe)), name.String())
}

func (d *disk) trashShardPath(shard int) string { return d.join(trashDir, fmt.Sprintf("%02x", shard)) }

func (d *disk) trashPath(name Name) string {
	return filepath.Join(d.trashShardPath(shardOf(name.Stripe)), name.String())
}

// prepareShard durably makes a shard's folder under blocks, unless it is known to exist.
func (d *disk) prepareShard(shard int) error {
	if d.shardReady[shard].Load() {
		return nil
	}
	err := vfs.MakeDir(d.fs, d.shardPath(shard))
	d.shardReady[shard].Store(err == nil)
	return err
}

// list returns the copies in a folder whose file names begin with prefix. A folder that is
// absent has none.
func (d *disk) list(folder, prefix string) ([]Name, error) {
	files, err := d.fs.List(folder)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	var names []Name
	for _, file := range files {
		if !strings.HasPrefix(file, prefix) {
			continue
		}
		if name, ok := parseName(file); ok {
			names = append(names, name)
		}
	}
	return names, err
}

func isFull(err error) bool {
	return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT)
}

// isOutOfResources reports whether the process has run out of files or memory, which says
// nothing about the disk.
func isOutOfResources(err error) bool {
	return errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE) || errors.Is(err, syscall.ENOMEM)
}
