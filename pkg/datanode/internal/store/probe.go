package store

import (
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"github.com/d3store/d3store/internal/base/diskwatch"
	"github.com/d3store/d3store/internal/base/vfs"
)

// Probe checks each disk and measures its free space. With write set, or if a disk is sick, it
// also tries a small durable write. A directory that is missing or failed is opened again.
func (s *Store) Probe(write bool) {
	// Each probe keeps its outcome in its disk's state.
	_ = onEach(s.allDisks(), func(d *disk) error {
		if d.failure.Load() != nil {
			s.reopen(d.directory)
		} else {
			d.probe(write || d.state() != stateOK)
		}
		return nil
	})
}

// probe fails the disk if it has gone or been swapped. With write set, it also notes whether
// the disk takes writes.
func (d *disk) probe(write bool) {
	if !d.probing.TryLock() {
		return
	}
	defer d.probing.Unlock()
	err := d.checkStamp()
	if err == nil {
		err = d.measureFreeSpace()
	}
	if blamesDisk(err) {
		d.fail(err)
	}
	if err == nil && write {
		d.noteWrite(vfs.WriteFile(d.fs, d.join(probeFile), []byte("ok\n")))
	}
}

func (d *disk) checkStamp() error {
	found, err := d.readStamp()
	if err == nil && found != d.stamp {
		return errors.New("its stamp has changed")
	}
	return err
}

// noteWrite makes the disk read-only after a write that has failed, and writable after one
// that has not.
func (d *disk) noteWrite(err error) {
	switch {
	case err == nil, isFull(err):
		d.writeFailure.Store(nil)
	case blamesDisk(err):
		d.writeFailure.Store(&err)
	}
	d.updateHealth()
}

// blamesDisk reports whether an error shows that a disk is broken. A disk that is full or hung
// is not, and neither is one in a process that has run out of resources.
func blamesDisk(err error) bool {
	return err != nil && !isFull(err) && !isOutOfResources(err) && !errors.Is(err, diskwatch.ErrHung)
}

// reopen puts whatever disk is now at a lost one's path into service, if it is this node's or
// a blank replacement. Otherwise it keeps the reason why not.
func (s *Store) reopen(dir *directory) {
	if !dir.probing.TryLock() {
		return
	}
	defer dir.probing.Unlock()
	d := &disk{directory: dir}
	err := s.checkMayReopen(d)
	if err == nil {
		err = d.open(s.node)
	}
	if err == nil {
		err = s.checkFitsIn(d)
	}
	if err == nil {
		err = s.claimDisk(d)
	}
	if err != nil {
		d.fail(err)
	}
	s.replace(d)
}

// checkMayReopen refuses a path that has no stamp, unless a disk is mounted for it. That disk
// is then a replacement. Any other blank directory is stamped only when the node starts.
func (s *Store) checkMayReopen(d *disk) error {
	_, err := d.readStamp()
	if !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if d.knownMountPoint() == "" {
		return err
	}
	return d.checkMounted()
}

// checkMounted refuses a directory whose file system is no longer mounted where it used to be.
// Blocks that were written there would fill the file system beneath, and be hidden by the
// next mount.
func (d *disk) checkMounted() error {
	expected := d.knownMountPoint()
	found, err := d.fs.MountPoint(d.path)
	if err != nil {
		return err
	}
	if found != expected && strings.HasPrefix(expected, found+"/") {
		return notMountedError{expected}
	}
	return nil
}

// notMountedError matches fs.ErrNotExist, which makes a disk missing and not failed.
type notMountedError struct{ mountPoint string }

func (e notMountedError) Error() string { return fmt.Sprintf("nothing is mounted at %s", e.mountPoint) }
func (notMountedError) Unwrap() error   { return fs.ErrNotExist }

// checkFitsIn refuses a stamped disk that belongs to another cluster, or is a copy of one in service.
func (s *Store) checkFitsIn(d *disk) error {
	if d.stamp.Format == 0 {
		return nil
	}
	if d.stamp.Cluster != s.clusterID {
		return fmt.Errorf("it belongs to cluster %s", d.stamp.Cluster)
	}
	return checkStampsAgree(append(s.workingDisks(), d))
}

// replace makes a disk the one at its path. Once the store is closed it unlocks the disk
// instead, since a probe may have been stuck until then.
func (s *Store) replace(d *disk) {
	s.closing.Lock()
	defer s.closing.Unlock()
	if s.closed {
		d.fail(errors.New("the store is closed"))
	}
	d.current.Store(d)
	d.updateHealth()
}
