package store

import "path/filepath"

// Reuse gives a good copy from another epoch the new name too, and returns its
// disk, or 0 if there is none. The old name stays where it is, which may be the trash.
func (s *Store) Reuse(name Name, want Content) uint64 {
	shard := shardOf(name.Stripe)
	for _, d := range s.workingDisks() {
		if s.reuseFrom(d, d.shardPath(shard), name, want) || s.reuseFrom(d, d.trashShardPath(shard), name, want) {
			return d.stamp.Disk
		}
	}
	return 0
}

// reuseFrom links a good copy in one folder under the new name, and reports whether that
// is durable. It returns no error, because after any failure the caller pulls the block
// instead.
func (s *Store) reuseFrom(d *disk, folder string, name Name, want Content) bool {
	shard := shardOf(name.Stripe)
	names, _ := d.list(folder, name.blockPrefix())
	for _, old := range names {
		path := filepath.Join(folder, old.String())
		if s.verifyFile(d, path, old, want) != nil {
			continue
		}
		if d.prepareShard(shard) != nil {
			continue
		}
		if s.fs.Link(path, d.blockPath(name)) != nil {
			continue
		}
		s.addUsage(d, fileBytes(want.Length))
		if s.fs.SyncDir(d.shardPath(shard)) == nil {
			return true
		}
	}
	return false
}

// verifyFile reads a whole file, and checks that it holds the wanted content.
func (s *Store) verifyFile(d *disk, path string, name Name, want Content) error {
	r, err := s.openFile(d, path, name)
	if err != nil {
		return err
	}
	defer r.Close()
	if err := r.expect(want); err != nil {
		return err
	}
	return r.Verify(nil)
}
