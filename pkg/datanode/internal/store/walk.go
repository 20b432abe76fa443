package store

import (
	"errors"
	"slices"

	"github.com/d3store/d3store/internal/base/diskwatch"
)

// Walk passes visit the copies of the given stripes, or of all if stripes is nil, a folder at
// a time. A folder that cannot be listed does not stop it.
func (s *Store) Walk(stripes map[uint64]bool, visit func([]Name) error) error {
	if stripes == nil {
		return s.walkShards(allShards(), visit, (*disk).listBlocks)
	}
	var shards []int
	for stripe := range stripes {
		shards = append(shards, shardOf(stripe))
	}
	slices.Sort(shards)
	visitWanted := func(names []Name) error {
		names = slices.DeleteFunc(names, func(n Name) bool { return !stripes[n.Stripe] })
		if len(names) == 0 {
			return nil
		}
		return visit(names)
	}
	return s.walkShards(slices.Compact(shards), visitWanted, (*disk).listBlocks)
}

// WalkTrash is Walk for all the copies in the trash.
func (s *Store) WalkTrash(visit func([]Name) error) error {
	return s.walkShards(allShards(), visit, (*disk).listTrash)
}

// listBlocks returns the copies in one shard of the blocks folder.
func (d *disk) listBlocks(shard int) ([]Name, error) { return d.list(d.shardPath(shard), "") }

func allShards() []int {
	shards := make([]int, shardCount)
	for i := range shards {
		shards[i] = i
	}
	return shards
}

// walkShards lists shards of each disk, and visits those that have copies. It passes over a
// hung disk, which is swept as a whole when it returns.
func (s *Store) walkShards(shards []int, visit func([]Name) error, list func(*disk, int) ([]Name, error)) error {
	var failed error
	for _, d := range s.workingDisks() {
		for _, shard := range shards {
			names, err := diskwatch.RunUnlessHung(d.watcher, func() ([]Name, error) { return list(d, shard) })
			if errors.Is(err, diskwatch.ErrHung) {
				break
			}
			failed = errors.Join(failed, err)
			if len(names) == 0 {
				continue
			}
			if err := visit(names); err != nil {
				return err
			}
		}
	}
	return failed
}
