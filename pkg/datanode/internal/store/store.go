package store

import (
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/d3store/d3store/internal/base/vfs"
)

// Store is the set of a node's directories.
type Store struct {
	// OnTakenBack, if set, is told of each copy that returns from the trash. Set it
	// before Claim. It must not block, or call the store.
	OnTakenBack func(Name)

	fs            vfs.FS
	node          string
	disks         []*disk
	cluster       [16]byte
	capacity      int64        // 0 leaves it to the disks
	usedBytes     atomic.Int64 // by all but the trash; meaningful only with a capacity
	mayEvict      atomic.Bool
	lastTemporary atomic.Uint64 // the number of the latest temporary file
	// publishLocks keep two writers from both finding one name free.
	publishLocks [shardCount]sync.Mutex
}

// Open locks the directories and checks that they are this node's.
func Open(f vfs.FS, node string, dirs []string, capacityBytes int64) (*Store, error) {
	s := &Store{fs: f, node: node, capacity: capacityBytes}
	for _, dir := range dirs {
		d := &disk{fs: f, dir: dir}
		s.disks = append(s.disks, d)
		err := d.open(node)
		if errors.As(err, &fatalError{}) {
			return nil, errors.Join(err, s.Close())
		}
		if err != nil {
			d.fail(err)
		}
	}
	if err := errors.Join(s.checkStampsAgree(), s.checkAnyWorks()); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

// checkStampsAgree refuses directories that belong to different clusters, or are copies of
// each other.
func (s *Store) checkStampsAgree() error {
	stamped := slices.DeleteFunc(s.workingDisks(), func(d *disk) bool { return d.stamp.Format == 0 })
	for i, a := range stamped {
		for _, b := range stamped[:i] {
			if a.stamp.Cluster != b.stamp.Cluster {
				return fmt.Errorf("directories %s and %s belong to different clusters; leave one out", b.dir, a.dir)
			}
			if a.stamp.Disk == b.stamp.Disk {
				return fmt.Errorf("directory %s is a copy of %s; leave one out", a.dir, b.dir)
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
// written.
func (s *Store) Claim(cluster string) error {
	id, err := hex.DecodeString(cluster)
	if err != nil || len(id) != len(s.cluster) {
		return fmt.Errorf("%q is not a cluster id", cluster)
	}
	if stamped := s.Cluster(); stamped != "" && stamped != cluster {
		return fmt.Errorf("the directories belong to cluster %s, not %s; fix --meta or --dir", stamped, cluster)
	}
	s.cluster = [16]byte(id)
	for _, d := range s.workingDisks() {
		err := d.claim(cluster, s.node)
		if err == nil && s.capacity > 0 {
			err = s.countUsed(d)
		}
		if err != nil {
			d.fail(err)
		}
	}
	return s.checkAnyWorks()
}

// Close unlocks the directories.
func (s *Store) Close() error {
	var err error
	for _, d := range s.disks {
		if d.lock != nil {
			err = errors.Join(err, d.lock.Close())
		}
	}
	return err
}

func (s *Store) workingDisks() []*disk {
	return slices.DeleteFunc(slices.Clone(s.disks), func(d *disk) bool { return !d.working() })
}

// Disks returns the ids of the working directories.
func (s *Store) Disks() []uint64 {
	var ids []uint64
	for _, d := range s.workingDisks() {
		ids = append(ids, d.stamp.Disk)
	}
	return ids
}

// Failures describes each directory that is out of service.
func (s *Store) Failures() []string {
	var failures []string
	for _, d := range s.disks {
		if err := d.failure.Load(); err != nil {
			failures = append(failures, fmt.Sprintf("%s: %v", d.dir, *err))
		}
	}
	return failures
}

// Probe measures free space and takes broken directories out of service. With
// write set it also tries a small durable write on each.
func (s *Store) Probe(write bool) {
	for _, d := range s.workingDisks() {
		d.probe(write)
	}
}

// Remove unlinks a copy, in the trash too. One that is absent is no error. The
// removal need not be durable: a copy that comes back is still dead.
func (s *Store) Remove(name Name) error {
	return s.forEachShard([]Name{name}, func(d *disk, _ int, _ []Name) error {
		size, _ := s.fs.Size(d.blockPath(name)) // Remove meets the same error.
		err := s.fs.Remove(d.blockPath(name))
		if err == nil {
			s.addUsage(d, -size)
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

// Walk passes visit the copies of the given stripes, or of all if stripes is
// nil, a directory at a time. A directory that cannot be listed does not stop it.
func (s *Store) Walk(stripes map[uint64]bool, visit func([]Name) error) error {
	var wanted [shardCount]bool
	for stripe := range stripes {
		wanted[shardOf(stripe)] = true
	}
	var failed error
	for _, d := range s.workingDisks() {
		for shard := range shardCount {
			if stripes != nil && !wanted[shard] {
				continue
			}
			names, err := d.list(d.shardPath(shard), "")
			failed = errors.Join(failed, err)
			names = slices.DeleteFunc(names, func(n Name) bool { return stripes != nil && !stripes[n.Stripe] })
			if len(names) == 0 {
				continue
			}
			if err := visit(names); err != nil {
				return err
			}
		}
	}
	return failed
}
