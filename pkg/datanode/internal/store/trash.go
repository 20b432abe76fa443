package store

import (
	"errors"
	"fmt"
	"io/fs"
	"time"

	"github.com/d3store/d3store/internal/base/vfs"
)

// The trash has the same shards and file names as the blocks folder, so a copy
// is found there without a listing. A file's modification time says when it was
// trashed.
//
// A copy moves either way in three steps: it is linked under its new name, that
// folder is synced, and the old name is removed. A power cut can therefore leave
// it with both names, which the next move tidies, but never with neither.

// Trash moves copies to the trash, where their age counts from now. One that is
// absent is no error.
func (s *Store) Trash(names []Name, now time.Time) error {
	return s.forEachShard(names, func(d *disk, shard int, names []Name) error {
		return s.trashInShard(d, shard, names, now)
	})
}

// trashInShard is Trash for one shard of one disk, whose lock the caller holds.
func (s *Store) trashInShard(d *disk, shard int, names []Name, now time.Time) error {
	var linked []trashEntry
	var failed error
	for _, name := range names {
		size, err := d.fs.Size(d.blockPath(name))
		if err == nil {
			err = d.linkIntoTrash(name, now)
		}
		if err == nil {
			linked = append(linked, trashEntry{name: name, bytes: size, since: trashTime(now)})
		}
		failed = errors.Join(failed, ignoreNotExist(err))
	}
	if len(linked) == 0 {
		return failed
	}
	syncErr := d.fs.SyncDir(d.trashShardPath(shard))
	for _, entry := range linked {
		d.trash.add(entry)
		if syncErr != nil {
			continue // The new name may not be durable, so the old one stays.
		}
		err := ignoreNotExist(d.fs.Remove(d.blockPath(entry.name)))
		if err == nil {
			d.usedBytes.Add(-entry.bytes)
		}
		failed = errors.Join(failed, err)
	}
	return errors.Join(failed, syncErr)
}

// linkIntoTrash gives a copy its name in the trash, and sets its modification time.
func (d *disk) linkIntoTrash(name Name, now time.Time) error {
	shard := shardOf(name.Stripe)
	if err := d.prepareTrashShard(shard); err != nil {
		return err
	}
	// The time is set first, so that the link makes it durable too.
	if err := d.fs.SetModified(d.blockPath(name), now); err != nil {
		return err
	}
	err := d.link(d.blockPath(name), d.trashPath(name))
	switch {
	case errors.Is(err, fs.ErrExist):
		// An earlier move was cut short, and only its file in the trash may be durable.
		if err := d.fs.SyncDir(d.shardPath(shard)); err != nil {
			return err
		}
		if err := d.unlinkTrashed(name); err != nil {
			return err
		}
	case errors.Is(err, fs.ErrNotExist):
		// An operator has emptied the trash by removing its folders.
		d.trash.shards[shard].ready = false
		if err := d.prepareTrashShard(shard); err != nil {
			return err
		}
	default:
		return err
	}
	return d.link(d.blockPath(name), d.trashPath(name))
}

// prepareTrashShard durably makes a shard's folder in the trash, unless it is known to
// exist. The caller holds the shard's lock.
func (d *disk) prepareTrashShard(shard int) error {
	t := &d.trash.shards[shard]
	if t.ready {
		return nil
	}
	err := errors.Join(vfs.MakeDir(d.fs, d.join(trashDir)), vfs.MakeDir(d.fs, d.trashShardPath(shard)))
	t.ready = err == nil
	return err
}

// link gives a file a second name. On a file system with no hard links it
// renames the file instead.
func (d *disk) link(from, to string) error {
	err := d.fs.Link(from, to)
	if errors.Is(err, errors.ErrUnsupported) || errors.Is(err, fs.ErrPermission) {
		return d.fs.Rename(from, to)
	}
	return err
}

// TakeBack durably returns copies from the trash. One that is not there is no error.
func (s *Store) TakeBack(names []Name) error {
	if err := s.forEachShard(names, s.takeBackInShard); err != nil {
		return fmt.Errorf("take a copy back from the trash: %w", err)
	}
	return nil
}

// takeBackInShard is TakeBack for one shard of one disk, whose lock the caller holds.
func (s *Store) takeBackInShard(d *disk, shard int, names []Name) error {
	var linked []trashEntry
	var failed error
	for _, name := range names {
		size, err := d.fs.Size(d.trashPath(name))
		if errors.Is(err, fs.ErrNotExist) {
			continue
		}
		if err == nil {
			err = s.linkIntoBlocks(d, name, size)
		}
		if err == nil {
			linked = append(linked, trashEntry{name: name, bytes: size})
		}
		failed = errors.Join(failed, err)
	}
	if len(linked) == 0 {
		return failed
	}
	if err := d.fs.SyncDir(d.shardPath(shard)); err != nil {
		return errors.Join(failed, err)
	}
	for _, entry := range linked {
		err := ignoreNotExist(d.fs.Remove(d.trashPath(entry.name)))
		if err == nil {
			d.trash.remove(entry.name, entry.bytes)
		}
		failed = errors.Join(failed, err)
	}
	return failed
}

// linkIntoBlocks gives a trashed copy its name in the blocks folder, unless it still has
// that, and calls OnTakenBack.
func (s *Store) linkIntoBlocks(d *disk, name Name, size int64) error {
	shard := shardOf(name.Stripe)
	if err := d.prepareShard(shard); err != nil {
		return err
	}
	err := d.link(d.trashPath(name), d.blockPath(name))
	switch {
	case err == nil:
		d.usedBytes.Add(size)
	case !errors.Is(err, fs.ErrExist):
		d.shardReady[shard].Store(false) // Its folder may have been removed under us.
		return err
	}
	if s.OnTakenBack != nil {
		s.OnTakenBack(name)
	}
	return nil
}

// takeBackOne returns one copy from a disk's trash, and reports whether that worked.
func (s *Store) takeBackOne(d *disk, name Name) bool {
	if !d.writable() {
		return false
	}
	shard := shardOf(name.Stripe)
	t := &d.trash.shards[shard]
	t.mu.Lock()
	defer t.mu.Unlock()
	return s.takeBackInShard(d, shard, []Name{name}) == nil
}

// inTrash reports whether a copy may be in the trash. It takes no lock, since
// every write asks.
func (d *disk) inTrash(name Name) bool {
	_, err := d.fs.Size(d.trashPath(name))
	return !errors.Is(err, fs.ErrNotExist)
}

// forEachShard groups names by shard, and calls do for each group on each writable disk, with
// that shard of the trash locked. The disks work side by side.
func (s *Store) forEachShard(names []Name, do func(d *disk, shard int, names []Name) error) error {
	groups := map[int][]Name{}
	for _, name := range names {
		shard := shardOf(name.Stripe)
		groups[shard] = append(groups[shard], name)
	}
	return onEach(s.writableDisks(), func(d *disk) (failed error) {
		for shard, group := range groups {
			t := &d.trash.shards[shard]
			t.mu.Lock()
			failed = errors.Join(failed, do(d, shard, group))
			t.mu.Unlock()
		}
		return failed
	})
}
