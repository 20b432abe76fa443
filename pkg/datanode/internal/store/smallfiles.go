package store

import (
	"github.com/d3store/d3store/internal/base/diskwatch"
	"github.com/d3store/d3store/internal/base/vfs"
)

// WriteSmallFile durably writes a file beside the blocks of a disk. It does nothing if that
// disk cannot be written.
func (s *Store) WriteSmallFile(diskID uint64, name string, data []byte) error {
	d := s.diskByID(diskID)
	if d == nil || !d.writable() {
		return nil
	}
	return d.runUnlessHung(func() error { return vfs.WriteFile(d.fs, d.join(name), data) })
}

// ReadSmallFile returns what WriteSmallFile wrote, or nil.
func (s *Store) ReadSmallFile(diskID uint64, name string) []byte {
	d := s.diskByID(diskID)
	if d == nil {
		return nil
	}
	data, err := diskwatch.RunUnlessHung(d.watcher, func() ([]byte, error) { return vfs.ReadSmallFile(d.fs, d.join(name)) })
	if err != nil {
		return nil
	}
	return data
}
