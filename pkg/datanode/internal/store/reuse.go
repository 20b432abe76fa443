package store

// Reuse gives a good copy from one of some other epochs the new name too, and returns its
// disk, or 0 if there is none. The old name stays where it is, which may be the trash.
func (s *Store) Reuse(name Name, want Content, epochs []uint64) uint64 {
	for _, d := range s.writableDisks() {
		if d.troubled() {
			continue
		}
		for _, epoch := range epochs {
			old := Name{Stripe: name.Stripe, Index: name.Index, Epoch: epoch}
			if s.reuseFile(d, d.blockPath(old), old, name, want) || s.reuseFile(d, d.trashPath(old), old, name, want) {
				return d.stamp.Disk
			}
		}
	}
	return 0
}

// ListEpochs returns the epochs of the copies of a block that are here, in the trash too. It
// lists folders, so it is only for a leader that cannot say which copies there are.
func (s *Store) ListEpochs(block Name) []uint64 {
	shard := shardOf(block.Stripe)
	var epochs []uint64
	for _, d := range s.writableDisks() {
		for _, folder := range []string{d.shardPath(shard), d.trashShardPath(shard)} {
			names, _ := d.list(folder, block.blockPrefix()) // Without a copy, the block is pulled.
			for _, name := range names {
				epochs = append(epochs, name.Epoch)
			}
		}
	}
	return epochs
}

// reuseFile links a file under the new name if it is a good copy, and reports whether that is
// durable. It returns no error, because after any failure the caller pulls the block instead.
func (s *Store) reuseFile(d *disk, path string, old, name Name, want Content) bool {
	shard := shardOf(name.Stripe)
	if s.verifyFile(d, path, old, want) != nil || d.prepareShard(shard) != nil || d.fs.Link(path, d.blockPath(name)) != nil {
		return false
	}
	d.addUsage(fileBytes(want.Length))
	return d.fs.SyncDir(d.shardPath(shard)) == nil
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
