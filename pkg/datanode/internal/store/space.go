package store

// maxReserveBytes caps the reserve, which is otherwise a twentieth of a disk or node.
const maxReserveBytes = 1 << 30

// reserveOf returns the space that clients may not use.
func reserveOf(totalBytes int64) int64 { return min(totalBytes/20, maxReserveBytes) }

// Capacity returns the node's size in bytes.
func (s *Store) Capacity() int64 {
	if s.capacity > 0 {
		return s.capacity
	}
	var total int64
	for _, d := range s.workingDisks() {
		total += d.totalBytes
	}
	return total
}

// Free returns the bytes that clients may still write, which include the trash
// while it may be evicted. It does no I/O.
func (s *Store) Free() int64 {
	var free, evictable int64
	for _, d := range s.workingDisks() {
		trashed := s.evictableBytes(d)
		free += max(d.freeBytes.Load()+trashed, 0)
		evictable += trashed
	}
	if s.capacity > 0 {
		return max(min(free, s.freeUnderCapacity()+evictable), 0)
	}
	return free
}

// freeUnderCapacity returns the bytes that fit under the capacity with no eviction.
func (s *Store) freeUnderCapacity() int64 {
	return s.capacity - reserveOf(s.capacity) - s.usedBytes.Load() - s.TrashBytes()
}

// addUsage counts bytes as written to a disk, or as freed if they are negative.
func (s *Store) addUsage(d *disk, bytes int64) {
	d.freeBytes.Add(-bytes)
	s.usedBytes.Add(bytes)
}

// countUsed adds a disk's copies to usedBytes, and counts its trash.
func (s *Store) countUsed(d *disk) error {
	for shard := range shardCount {
		names, err := d.list(d.shardPath(shard), "")
		if err != nil {
			return err
		}
		_ = d.refreshTrash(shard) // WalkTrash meets the same error.
		for _, name := range names {
			size, _ := s.fs.Size(d.blockPath(name)) // The audit finds a block that is unreadable.
			s.usedBytes.Add(size)
		}
	}
	return nil
}
