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

// disk is one directory.
type disk struct {
	fs    vfs.FS
	dir   string
	lock  io.Closer
	stamp stamp // zero until it is stamped

	totalBytes    int64
	lastEarlySync atomic.Pointer[time.Time] // when a sync last ran ahead of its commit
	freeBytes     atomic.Int64              // free bytes beyond the reserve
	failure       atomic.Pointer[error]     // why it is out of service; nil while it works
	shardReady    [shardCount]atomic.Bool   // its folder under blocks durably exists
	probing       sync.Mutex
	trash         trashIndex
}

// open locks the directory and reads its stamp. It changes no block.
func (d *disk) open(node string) (err error) {
	d.lock, err = vfs.LockDir(d.fs, d.dir)
	if errors.Is(err, vfs.ErrLocked) {
		return fatalError{err}
	}
	if err != nil {
		return err
	}
	d.totalBytes, _, err = d.fs.Space(d.dir)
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
		return fatalError{newerFormatError("directory "+d.dir, d.stamp.Format)}
	case d.stamp.Node != node:
		return fatalError{fmt.Errorf("directory %s belongs to node %q, not %q; fix --id or --dir", d.dir, d.stamp.Node, node)}
	}
	return nil
}

// checkHasNoCopies refuses a directory that has copies but no stamp. Their owner is
// unknown, and the sweep would go on to delete them.
func (d *disk) checkHasNoCopies() error {
	for _, folder := range []string{blocksDir, trashDir} {
		names, err := d.fs.List(d.path(folder))
		if len(names) > 0 {
			return fatalError{fmt.Errorf("directory %s has a %s folder but no %s; use an empty directory", d.dir, folder, stampFile)}
		}
		if ignoreNotExist(err) != nil {
			return err
		}
	}
	return nil
}

func (d *disk) readStamp() (stamp, error) {
	var s stamp
	text, err := vfs.ReadSmallFile(d.fs, d.path(stampFile))
	if err != nil {
		return s, err
	}
	if err := json.Unmarshal(text, &s); err != nil || s.Format <= 0 {
		return stamp{}, fmt.Errorf("%s is damaged", d.path(stampFile))
	}
	return s, nil
}

// claim stamps a new directory, and clears what an earlier run left half written.
func (d *disk) claim(cluster, node string) error {
	if d.stamp.Format == 0 {
		d.stamp = stamp{Format: formatVersion, Cluster: cluster, Node: node, Disk: rand.Uint64() | 1}
		text, err := json.Marshal(d.stamp)
		if err != nil {
			return err
		}
		if err := vfs.WriteFile(d.fs, d.path(stampFile), append(text, '\n')); err != nil {
			return err
		}
	}
	if err := errors.Join(vfs.MakeDir(d.fs, d.path(blocksDir)), vfs.MakeDir(d.fs, d.path(incomingDir))); err != nil {
		return err
	}
	names, err := d.fs.List(d.path(incomingDir))
	for _, name := range names {
		if strings.HasSuffix(name, incomingSuffix) {
			err = errors.Join(err, d.fs.Remove(d.path(incomingDir, name)))
		}
	}
	return errors.Join(err, d.measureFreeSpace())
}

func (d *disk) measureFreeSpace() error {
	_, free, err := d.fs.Space(d.dir)
	if err == nil {
		d.freeBytes.Store(free - reserveOf(d.totalBytes))
	}
	return err
}

// probe takes the disk out of service if it has gone, been swapped or, with
// write set, no longer takes writes.
func (d *disk) probe(write bool) {
	// Two probes at once would share one file, and take the resulting error for the disk's.
	if !d.probing.TryLock() {
		return
	}
	defer d.probing.Unlock()
	found, err := d.readStamp()
	if err == nil && found != d.stamp {
		err = errors.New("its stamp has changed")
	}
	if err == nil {
		err = d.measureFreeSpace()
	}
	if err == nil && write {
		err = vfs.WriteFile(d.fs, d.path(probeFile), []byte("ok\n"))
	}
	if err != nil && !isFull(err) && !isOutOfResources(err) {
		d.fail(err)
	}
}

// fail takes the disk out of service. It keeps the first reason.
func (d *disk) fail(err error) { d.failure.CompareAndSwap(nil, &err) }

func (d *disk) working() bool { return d.failure.Load() == nil }

func (d *disk) path(parts ...string) string { return filepath.Join(d.dir, filepath.Join(parts...)) }

func (d *disk) shardPath(shard int) string { return d.path(blocksDir, fmt.Sprintf("%02x", shard)) }

func (d *disk) blockPath(name Name) string {
	return filepath.Join(d.shardPath(shardOf(name.Stripe)), name.String())
}

func (d *disk) trashShardPath(shard int) string { return d.path(trashDir, fmt.Sprintf("%02x", shard)) }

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
