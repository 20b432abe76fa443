package store

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/d3store/d3store/internal/base/diskwatch"
)

// AnyDisk stands for the disk of a copy whose record is not at hand.
const AnyDisk = 0

// ErrAbsent is matched by the error of opening a copy that is not here.
var ErrAbsent = errors.New("no such block")

// Open opens a copy whose header agrees with its name and with want. If the copy is in the
// trash, it is taken back first. It looks on the disk that the record names, and on the others
// only if it is not there.
func (s *Store) Open(diskID uint64, name Name, want Content) (*Reader, error) {
	return s.search(diskID, name, func(r *Reader) error { return r.expect(want) })
}

// OpenByName opens a copy on any disk, whatever its content.
func (s *Store) OpenByName(name Name) (*Reader, error) {
	return s.search(AnyDisk, name, func(*Reader) error { return nil })
}

// search returns the first copy that check accepts. Failing that, it returns the error of a
// hung disk, since the copy may be there, or else that of a bad copy, or else ErrAbsent.
func (s *Store) search(diskID uint64, name Name, check func(*Reader) error) (*Reader, error) {
	disks := s.workingDisks()
	if i := slices.IndexFunc(disks, func(d *disk) bool { return d.stamp.Disk == diskID }); i >= 0 {
		r, err := s.openChecked(disks[i], name, check)
		if !errors.Is(err, ErrAbsent) {
			return r, err
		}
		// The record's disk has answered, so the copy is absent even if another disk is hung.
		disks = slices.DeleteFunc(slices.Delete(disks, i, i+1), (*disk).troubled)
	}
	failed := fmt.Errorf("%w %s", ErrAbsent, name)
	for _, d := range disks {
		r, err := s.openChecked(d, name, check)
		if err == nil {
			return r, nil
		}
		if !errors.Is(err, ErrAbsent) && !errors.Is(failed, diskwatch.ErrHung) {
			failed = err
		}
	}
	return nil, failed
}

func (s *Store) openChecked(d *disk, name Name, check func(*Reader) error) (*Reader, error) {
	r, err := s.openOn(d, name)
	if err != nil {
		return nil, err
	}
	if err := check(r); err != nil {
		r.Close()
		return nil, err
	}
	return r, nil
}

// openOn opens a copy on one disk, and takes it back from the trash if it is there.
func (s *Store) openOn(d *disk, name Name) (*Reader, error) {
	r, err := s.openFile(d, d.blockPath(name), name)
	if !errors.Is(err, fs.ErrNotExist) {
		return r, err
	}
	if d.inTrash(name) && !s.takeBackOne(d, name) {
		// A disk that is too full to move the copy, or read-only, can still read it.
		r, err = s.openFile(d, d.trashPath(name), name)
		if !errors.Is(err, fs.ErrNotExist) {
			return r, err
		}
	}
	// Even if it was not in the trash, another caller may just have taken it back.
	r, err = s.openFile(d, d.blockPath(name), name)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%w %s", ErrAbsent, name)
	}
	return r, err
}

func (s *Store) openFile(d *disk, path string, name Name) (*Reader, error) {
	r := &Reader{disk: d, name: name}
	file, err := d.fs.Open(path)
	if err != nil {
		return nil, r.diagnose(err)
	}
	r.file = file
	if err := r.readHeader(s.cluster); err != nil {
		r.Close()
		return nil, err
	}
	return r, nil
}
