package datanode

import (
	"context"
	"time"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/pause"
	"github.com/d3store/d3store/pkg/datanode/internal/store"
)

// checkCopy checks the header of a copy that the leader says this node holds. If afterRead is
// set it reads all the bytes too, and afterRead may delay or end that. A copy that is marked
// bad is always read in full, since it may be good again and only that can show it.
func (s *Server) checkCopy(ctx context.Context, block *api.Assigned, afterRead func(bytes int) error) error {
	_, err := store.RunOnDisk(s.store, block.Disk, func() (struct{}, error) {
		yield := s.newYielder(ctx, block.Disk)
		defer yield.rest()
		reader, err := s.store.Open(block.Disk, nameOf(block.Expected.Copy), contentOf(block.Expected))
		if err != nil {
			return struct{}{}, err
		}
		defer reader.Close()
		if afterRead == nil && !block.Bad {
			return struct{}{}, nil
		}
		return struct{}{}, reader.Verify(func(bytes int) error {
			yield.rest()
			if afterRead == nil {
				return ctx.Err()
			}
			defer yield.restart()
			return afterRead(bytes)
		})
	})
	return err
}

// findingOf returns what to tell the leader after a check, or nil if its record is right.
func (s *Server) findingOf(block *api.Assigned, checkErr error) *api.Finding {
	switch {
	case isDamage(checkErr) && !block.Bad:
		return s.newFinding(block.Expected, checkErr)
	case checkErr == nil && block.Bad:
		return &api.Finding{Expected: block.Expected}
	}
	return nil
}

// yielder makes background reads leave most of a disk's time to clients and repair.
type yielder struct {
	ctx   context.Context
	store *store.Store
	disk  uint64
	began time.Time // when the present stretch of work did
}

func (s *Server) newYielder(ctx context.Context, disk uint64) *yielder {
	return &yielder{ctx: ctx, store: s.store, disk: disk, began: time.Now()}
}

// rest ends a stretch of work, and pauses if others are using the disk.
func (y *yielder) rest() {
	if rest := y.store.RestAfter(y.disk, time.Since(y.began)); rest > 0 {
		pause.For(y.ctx, rest)
	}
	y.restart()
}

func (y *yielder) restart() { y.began = time.Now() }
