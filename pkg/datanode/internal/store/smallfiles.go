package store

import (
	"fmt"

	"github.com/d3store/d3store/internal/base/vfs"
)

// WriteSmallFile durably writes a file beside the blocks, on the first disk that takes it.
func (s *Store) WriteSmallFile(name string, data []byte) error {
	for _, d := range s.workingDisks() {
		if vfs.WriteFile(s.fs, d.path(name), data) == nil {
			return nil
		}
	}
	return fmt.Errorf("no directory could take %s", name)
}

// ReadSmallFile returns what WriteSmallFile wrote, or nil.
func (s *Store) ReadSmallFile(name string) []byte {
	for _, d := range s.workingDisks() {
		if data, err := vfs.ReadSmallFile(s.fs, d.path(name)); err == nil {
			return data
		}
	}
	return nil
}
