package store

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// oldestPerShard bounds the memory that a disk's trash takes, to 2.5 MiB.
	oldestPerShard = 256
	// A shard is read again when fewer than refillBelow of its entries are left in memory,
	// so that a writer seldom has to wait for that.
	refillBelow = oldestPerShard / 4
)

// The values of trashShard.oldestSince that are not times.
const (
	mustRead  = 0 // sorts first, so that nothing newer is evicted in its place
	noneKnown = math.MaxInt64
)

// trashIndex is what is kept in memory of one disk's trash: its size, and the oldest
// copies of each shard. The files are the truth, and a shard is read again when
// its oldest copies run out.
type trashIndex struct {
	bytes  atomic.Int64
	shards [shardCount]trashShard
}

type trashShard struct {
	// oldestSince is when oldest[0] was trashed. It is read without the lock.
	oldestSince atomic.Int64

	// mu is held for every change to the shard's files, and guards the rest.
	mu      sync.Mutex
	ready   bool // its folder durably exists
	counted bool // it has been read, and the fields below mean something
	copies  int
	bytes   int64
	oldest  []trashEntry // oldest first
}

// trashEntry is one copy in the trash.
type trashEntry struct {
	name  Name
	bytes int64
	since int64 // see trashTime
}

// trashTime returns Unix nanoseconds, kept clear of mustRead and noneKnown.
func trashTime(t time.Time) int64 { return min(max(t.UnixNano(), mustRead+1), noneKnown-1) }

func olderFirst(a, b trashEntry) int { return cmp.Compare(a.since, b.since) }

// add counts a new file. The caller holds its shard's lock.
func (t *trashIndex) add(entry trashEntry) {
	shard := &t.shards[shardOf(entry.name.Stripe)]
	if !shard.counted {
		return
	}
	// If some copies are not in memory, they are older than this one.
	if len(shard.oldest) == shard.copies && len(shard.oldest) < oldestPerShard {
		at, _ := slices.BinarySearchFunc(shard.oldest, entry, olderFirst)
		shard.oldest = slices.Insert(shard.oldest, at, entry)
	}
	t.setTotals(shard, shard.copies+1, shard.bytes+entry.bytes)
}

// remove stops counting a file. The caller holds its shard's lock.
func (t *trashIndex) remove(name Name, bytes int64) {
	shard := &t.shards[shardOf(name.Stripe)]
	if !shard.counted {
		return
	}
	shard.oldest = slices.DeleteFunc(shard.oldest, func(entry trashEntry) bool { return entry.name == name })
	t.setTotals(shard, max(shard.copies-1, 0), max(shard.bytes-bytes, 0))
}

// setTotals updates a shard's counts and its oldestSince. The caller holds its lock.
func (t *trashIndex) setTotals(shard *trashShard, copies int, bytes int64) {
	t.bytes.Add(bytes - shard.bytes)
	shard.copies = copies
	shard.bytes = bytes
	switch {
	case len(shard.oldest) > 0:
		shard.oldestSince.Store(shard.oldest[0].since)
	case copies > 0:
		shard.oldestSince.Store(mustRead)
	default:
		shard.oldestSince.Store(noneKnown)
	}
}

// readTrash counts a shard's files and finds the oldest. Those that cannot be read
// are left out until the next WalkTrash. The caller holds the shard's lock.
func (d *disk) readTrash(shard int) error {
	names, failed := d.list(d.trashShardPath(shard), "")
	var entries []trashEntry
	var total int64
	for _, name := range names {
		size, modified, err := d.fs.Stat(d.trashPath(name))
		if err != nil {
			failed = cmp.Or(failed, err)
			continue
		}
		entries = append(entries, trashEntry{name: name, bytes: size, since: trashTime(modified)})
		total += size
	}
	slices.SortFunc(entries, olderFirst)
	t := &d.trash.shards[shard]
	t.counted = true
	t.oldest = slices.Clone(entries[:min(len(entries), oldestPerShard)])
	d.trash.setTotals(t, len(entries), total)
	return failed
}

// refreshTrash reads a shard if it has not been counted, or if few of its oldest
// copies are left in memory.
func (d *disk) refreshTrash(shard int) error {
	t := &d.trash.shards[shard]
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.counted && len(t.oldest) >= min(t.copies, refillBelow) {
		return nil
	}
	return d.readTrash(shard)
}

// listTrash returns a shard's copies, and counts it again if their number is not
// the expected one.
func (d *disk) listTrash(shard int) ([]Name, error) {
	t := &d.trash.shards[shard]
	t.mu.Lock()
	defer t.mu.Unlock()
	names, err := d.list(d.trashShardPath(shard), "")
	if err == nil && t.counted && len(names) != t.copies {
		err = d.readTrash(shard)
	}
	return names, err
}

// RefreshTrash counts the trash after a start, and from then on reads ahead of
// eviction. Call it often: it does no I/O unless there is something to read.
func (s *Store) RefreshTrash(ctx context.Context) error {
	return onEach(s.writableDisks(), func(d *disk) (failed error) {
		for shard := 0; shard < shardCount && ctx.Err() == nil; shard++ {
			failed = errors.Join(failed, d.refreshTrash(shard))
		}
		return failed
	})
}

// TrashBytes returns the size of the trash, as far as it has been counted. It does
// no I/O.
func (s *Store) TrashBytes() int64 {
	var total int64
	for _, d := range s.workingDisks() {
		total += d.trash.bytes.Load()
	}
	return total
}
