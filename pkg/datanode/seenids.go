package datanode

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/d3store/d3store/internal/base/level"
	"github.com/d3store/d3store/internal/base/pause"
	"github.com/d3store/d3store/pkg/datanode/internal/store"
)

const (
	// counterBits are the low bits of an id. The rest are its incarnation.
	counterBits     = 44
	maxIncarnations = 64
	saveSeenEvery   = time.Second
)

// seenIDs has the highest id that the node has seen of each incarnation, in the
// order in which it met them. By these a leader notices that it has gone back in
// time. It is safe for concurrent use.
type seenIDs struct {
	mu         sync.Mutex
	ids        []uint64
	generation uint64 // rises with each change
}

// noteLatest notes the last id that the leader has issued. Only this adds an incarnation
// to the list. It ignores 0.
func (s *seenIDs) noteLatest(id uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if id == 0 {
		return
	}
	if listed := s.raise(id); listed {
		return
	}
	s.ids = append(s.ids, id)
	s.ids = s.ids[max(len(s.ids)-maxIncarnations, 0):]
	s.generation++
}

// noteStored notes the ids in the name of a block. They add no incarnation: a block may be
// far older than its arrival here, so it says nothing of their order.
func (s *seenIDs) noteStored(name store.Name) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.raise(name.Stripe)
	s.raise(name.Epoch)
}

// raise lifts the entry of an id's incarnation to that id, and reports whether there
// is such an entry.
func (s *seenIDs) raise(id uint64) bool {
	i := slices.IndexFunc(s.ids, func(seen uint64) bool { return seen>>counterBits == id>>counterBits })
	if i >= 0 && id > s.ids[i] {
		s.ids[i] = id
		s.generation++
	}
	return i >= 0
}

func (s *seenIDs) list() store.SeenIDs {
	s.mu.Lock()
	defer s.mu.Unlock()
	return store.SeenIDs{Generation: s.generation, IDs: slices.Clone(s.ids)}
}

// runSeenIDSaves saves the list whenever it has changed. It also does so once after each
// start, for a disk that is new or whose file is damaged.
func (s *Server) runSeenIDSaves(ctx context.Context) {
	var lastWarning time.Time
	for pause.For(ctx, saveSeenEvery) {
		if err := s.saveSeenIDs(); err != nil && time.Since(lastWarning) > repeatWarningAfter {
			lastWarning = time.Now()
			s.log.Warn("a directory refused a small write", "error", err)
		}
	}
}

// saveSeenIDs writes the list to the disks if it has changed. It writes nothing at level
// 1, where a node writes only the trash and files that the first release knows. Calls must
// not overlap.
func (s *Server) saveSeenIDs() error {
	list := s.seen.list()
	if s.level.Load() < level.Checked || list.Generation == s.savedGeneration.Load() {
		return nil
	}
	if err := s.store.SaveSeenIDs(list); err != nil {
		return err
	}
	s.savedGeneration.Store(list.Generation)
	return nil
}
