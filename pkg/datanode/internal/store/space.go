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
	for _, d := range s.writableDisks() {
		free += s.freeOn(d)
		evictable += s.evictableBytes(d)
	}
	if s.capacity > 0 {
		return max(min(free, s.freeUnderCapacity()+evictable), 0)
	}
	return free
}

// freeOn returns the bytes that clients may still write to one disk.
func (s *Store) freeOn(d *disk) int64 { return max(d.freeBytes.Load()+s.evictableBytes(d), 0) }

// freeUnderCapacity returns the bytes that fit under the capacity with no eviction.
func (s *Store) freeUnderCapacity() int64 {
	free := s.capacity - reserveOf(s.capacity)
	for _, d := range s.workingDisks() {
		free -= d.usedBytes.Load() + d.trash.bytes.Load()
	}
	return free
}

// addUsage counts bytes as written to a disk, or as freed if they are negative.
func (d *disk) addUsage(bytes int64) {
	d.freeBytes.Add(-bytes)
	d.usedBytes.Add(bytes)
}

// countUsed adds a disk's copies to usedBytes, and counts its trash.
func (d *disk) countUsed() error {
	for shard := range shardCount {
		names, err := d.listBlocks(shard)
		if err != nil {
			return err
		}
		_ = d.refreshTrash(shard) // WalkTrash meets the same error.
		for _, name := range names {
			size, _ := d.fs.Size(d.blockPath(name)) // The audit finds a block that is unreadable.
			d.usedBytes.Add(size)
		}
	}
	return nil
}
