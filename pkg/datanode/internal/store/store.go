package store

import (
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/d3store/d3store/internal/base/diskwatch"
	"github.com/d3store/d3store/internal/base/vfs"
)

// Store is the set of a node's directories.
type Store struct {
	// OnTakenBack, if set, is told of each copy that returns from the trash. Set it
	// before Claim. It must not block, or call the store.
	OnTakenBack func(Name)

	node          string
	directories   []*directory
	clusterID     string
	cluster       [16]byte // clusterID, decoded
	capacity      int64    // 0 leaves it to the disks
	mayEvict      atomic.Bool
	lastTemporary atomic.Uint64 // the number of the latest temporary file

	closing sync.Mutex
	closed  bool
}

// Open locks the directories and checks that they are this node's.
func Open(f vfs.FS, node string, paths []string, capacityBytes int64) (*Store, error) {
	s := &Store{node: node, capacity: capacityBytes}
	for _, path := range paths {
		dir := newDirectory(f, path)
		s.directories = append(s.directories, dir)
		err := s.setUp(dir, func(d *disk) error { return d.open(node) })
		if errors.As(err, &fatalError{}) {
			return nil, errors.Join(err, s.Close())
		}
	}
	if err := errors.Join(checkStampsAgree(s.workingDisks()), s.checkAnyWorks()); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

// setUp runs a step of bringing a directory's disk into service. If that fails or hangs, the
// directory is out of service until a probe opens it again.
func (s *Store) setUp(dir *directory, step func(*disk) error) error {
	d := dir.current.Load()
	err := d.runUnlessHung(func() error {
		dir.probing.Lock()
		defer dir.probing.Unlock()
		err := step(d)
		// The caller may have stopped waiting, and failed the disk before it was locked.
		if err != nil || d.failure.Load() != nil {
			d.unlock()
		}
		return err
	})
	if err != nil {
		d.fail(err)
	}
	return err
}

// checkStampsAgree refuses directories that belong to different clusters, or are copies of
// each other.
func checkStampsAgree(disks []*disk) error {
	stamped := slices.DeleteFunc(disks, func(d *disk) bool { return d.stamp.Format == 0 })
	for i, a := range stamped {
		for _, b := range stamped[:i] {
			if a.stamp.Cluster != b.stamp.Cluster {
				return fmt.Errorf("directories %s and %s belong to different clusters; leave one out", b.path, a.path)
			}
			if a.stamp.Disk == b.stamp.Disk {
				return fmt.Errorf("directory %s is a copy of %s; leave one out", a.path, b.path)
			}
		}
	}
	return nil
}

func (s *Store) checkAnyWorks() error {
	if len(s.workingDisks()) > 0 {
		return nil
	}
	return fmt.Errorf("no usable directory; check --dir: %v", s.Failures())
}

// Cluster returns the id that the directories are stamped with, if any is.
func (s *Store) Cluster() string {
	for _, d := range s.workingDisks() {
		if d.stamp.Cluster != "" {
			return d.stamp.Cluster
		}
	}
	return ""
}

// Claim stamps new directories for the cluster, and clears what an earlier run left half
// written. mountPoints has where each directory's file system used to be mounted, by path. A
// blank directory whose file system is not there is missing, and is not stamped.
func (s *Store) Claim(cluster string, mountPoints map[string]string) error {
	id, err := hex.DecodeString(cluster)
	if err != nil || len(id) != len(s.cluster) {
		return fmt.Errorf("%q is not a cluster id", cluster)
	}
	if stamped := s.Cluster(); stamped != "" && stamped != cluster {
		return fmt.Errorf("the directories belong to cluster %s, not %s; fix --meta or --dir", stamped, cluster)
	}
	s.clusterID = cluster
	s.cluster = [16]byte(id)
	for _, dir := range s.directories {
		dir.setMountPoint(mountPoints[dir.path])
	}
	for _, d := range s.workingDisks() {
		_ = s.setUp(d.directory, s.claimDisk) // The disk keeps the error as its state.
	}
	return s.checkAnyWorks()
}

// claimDisk makes an open disk ready for blocks.
func (s *Store) claimDisk(d *disk) error {
	if err := d.claim(s.clusterID, s.node); err != nil {
		return err
	}
	if s.capacity > 0 {
		return d.countUsed()
	}
	return nil
}

// Close unlocks the directories.
func (s *Store) Close() error {
	s.closing.Lock()
	defer s.closing.Unlock()
	s.closed = true
	for _, d := range s.allDisks() {
		d.unlock()
	}
	return nil
}

// allDisks returns the disk at each path, whatever its state.
func (s *Store) allDisks() []*disk {
	disks := make([]*disk, len(s.directories))
	for i, dir := range s.directories {
		disks[i] = dir.current.Load()
	}
	return disks
}

// workingDisks returns the disks whose blocks still count: all but the missing and the failed.
func (s *Store) workingDisks() []*disk {
	return slices.DeleteFunc(s.allDisks(), func(d *disk) bool { return !d.working() })
}

func (s *Store) writableDisks() []*disk {
	return slices.DeleteFunc(s.allDisks(), func(d *disk) bool { return !d.writable() })
}

// diskByID returns a working disk, or nil.
func (s *Store) diskByID(id uint64) *disk {
	for _, d := range s.workingDisks() {
		if d.stamp.Disk == id {
			return d
		}
	}
	return nil
}

// Disks returns the ids of the disks that are neither missing nor failed.
func (s *Store) Disks() []uint64 {
	var ids []uint64
	for _, d := range s.workingDisks() {
		ids = append(ids, d.stamp.Disk)
	}
	return ids
}

// RunOnDisk runs work that uses one disk, and stops waiting for it if that disk hangs. The
// work may then still be running, so it must share nothing with the caller but its result.
func RunOnDisk[T any](s *Store, diskID uint64, work func() (T, error)) (T, error) {
	if d := s.diskByID(diskID); d != nil {
		return diskwatch.RunUnlessHung(d.watcher, work)
	}
	return work()
}

// onEach runs work for each disk, side by side. It does not wait for a disk that hangs.
func onEach(disks []*disk, work func(*disk) error) error {
	errs := make([]error, len(disks))
	var all sync.WaitGroup
	for i, d := range disks {
		all.Go(func() { errs[i] = d.runUnlessHung(func() error { return work(d) }) })
	}
	all.Wait()
	return errors.Join(errs...)
}

// Remove unlinks a copy, in the trash too. One that is absent is no error. The removal need
// not be durable, and passes over disks that cannot be written: a copy that turns up later
// has no record, and goes to the trash.
func (s *Store) Remove(name Name) error {
	return s.forEachShard([]Name{name}, func(d *disk, _ int, _ []Name) error {
		size, _ := d.fs.Size(d.blockPath(name)) // Remove meets the same error.
		err := d.fs.Remove(d.blockPath(name))
		if err == nil {
			d.addUsage(-size)
		}
		return errors.Join(ignoreNotExist(err), d.unlinkTrashed(name))
	})
}

func ignoreNotExist(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}
