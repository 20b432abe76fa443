package store

import (
	"errors"
	"io/fs"
	"slices"
	"time"
)

// AllowEviction says whether copies may leave the trash for good. While they may
// not, which is so from the start, the trash does not count as free.
func (s *Store) AllowEviction(allowed bool) { s.mayEvict.Store(allowed) }

// evictableBytes returns the size of a disk's trash, or 0 while eviction is not allowed.
func (s *Store) evictableBytes(d *disk) int64 {
	if !s.mayEvict.Load() {
		return 0
	}
	return d.trash.bytes.Load()
}

// Expired returns up to limit copies that were trashed by the deadline, and none
// while eviction is not allowed. It does no I/O, so it knows only the oldest.
func (s *Store) Expired(deadline time.Time, limit int) []Name {
	if !s.mayEvict.Load() {
		return nil
	}
	var names []Name
	for _, d := range s.writableDisks() {
		for shard := range shardCount {
			t := &d.trash.shards[shard]
			// A shard that is locked may be waiting for its disk, and can wait for the next call.
			if t.oldestSince.Load() > trashTime(deadline) || !t.mu.TryLock() {
				continue
			}
			for _, entry := range t.oldest {
				if entry.since <= trashTime(deadline) && len(names) < limit {
					names = append(names, entry.name)
				}
			}
			t.mu.Unlock()
		}
	}
	return names
}

// EvictExpired unlinks those of the copies that Expired would still return. One
// may have been taken back and trashed again since.
func (s *Store) EvictExpired(names []Name, deadline time.Time) error {
	return s.forEachShard(names, func(d *disk, shard int, names []Name) error {
		var failed error
		for _, entry := range slices.Clone(d.trash.shards[shard].oldest) {
			if entry.since <= trashTime(deadline) && slices.Contains(names, entry.name) && s.mayEvict.Load() {
				failed = errors.Join(failed, d.evict(entry))
			}
		}
		return failed
	})
}

// evictOldest unlinks the copy that has been longest in the trash of some disks. It
// reports false if there is none that it may and can unlink.
func (s *Store) evictOldest(disks []*disk) bool {
	const maxFailures = 16
	for failures := 0; failures < maxFailures && s.mayEvict.Load(); {
		d, shard := oldestShard(disks)
		if d == nil {
			return false
		}
		evicted, err := d.evictFirst(shard)
		if evicted {
			return true
		}
		if err != nil {
			failures++
		}
	}
	return false
}

// oldestShard returns the shard whose trash has the oldest copy. The disk is nil if every
// trash is empty.
func oldestShard(disks []*disk) (oldest *disk, shard int) {
	var earliest int64 = noneKnown
	for _, d := range disks {
		if !d.writable() {
			continue
		}
		for i := range shardCount {
			if since := d.trash.shards[i].oldestSince.Load(); since < earliest {
				earliest = since
				oldest = d
				shard = i
			}
		}
	}
	return oldest, shard
}

// evictFirst unlinks a shard's oldest copy. If that is not known, it only reads the
// shard, since another shard may turn out to have an older one.
func (d *disk) evictFirst(shard int) (evicted bool, err error) {
	t := &d.trash.shards[shard]
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.oldest) == 0 {
		return false, d.readTrash(shard)
	}
	err = d.evict(t.oldest[0])
	return err == nil, err
}

// evict unlinks a trashed copy and stops counting it. One that cannot be unlinked
// is not counted either, or it would stand in the way of all the newer ones. The
// caller holds its shard's lock.
func (d *disk) evict(entry trashEntry) error {
	err := d.fs.Remove(d.trashPath(entry.name))
	if err == nil {
		d.freeBytes.Add(entry.bytes)
	}
	d.trash.remove(entry.name, entry.bytes)
	return ignoreNotExist(err)
}

// unlinkTrashed unlinks a copy if it is in the trash. The caller holds its shard's lock.
func (d *disk) unlinkTrashed(name Name) error {
	size, err := d.fs.Size(d.trashPath(name))
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	// Any other error may be the very damage for which the file is being removed.
	if err := d.fs.Remove(d.trashPath(name)); err != nil {
		return ignoreNotExist(err)
	}
	d.freeBytes.Add(size)
	d.trash.remove(name, size)
	return nil
}

// evictWhileFull repeats a step for as long as the file system has no space for it
// and there is trash to evict. The file system can be fuller than we think: it may
// have no inodes left, or another program may share it.
func (s *Store) evictWhileFull(d *disk, step func() error) error {
	err := step()
	for isFull(err) && s.evictOldest([]*disk{d}) {
		err = step()
	}
	return err
}
