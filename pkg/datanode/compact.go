package datanode

import (
	"context"
	"io"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/extents"
	"github.com/d3store/d3store/internal/fault"
)

// Compact reads and writes as any client would. If it stops half way, its lease
// ends and nothing has changed.
func (s service) Compact(ctx context.Context, request *api.CompactRequest) (*api.CompactResponse, error) {
	if err := s.checkAddressee(request.Node); err != nil {
		return nil, err
	}
	if len(request.Extents) > extents.MaxCompacted || !extents.Ordered(request.Extents) {
		return nil, fault.Invalid("a compaction takes up to %d extents, in order", extents.MaxCompacted)
	}
	if !s.compacting.TryLock() {
		return nil, fault.Errorf(api.Reason_REASON_BUSY, "node %s is compacting already", s.id)
	}
	defer s.compacting.Unlock()

	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	from, to := io.Pipe()
	defer from.Close()
	s.running.Go(func() {
		cover := extents.Cover(request.Extents, extents.ReadThrough)
		to.CloseWithError(s.stripes.NewAtlas(nil, nil).Read(ctx, extents.Sieve(to, cover, request.Extents), cover))
	})
	write := s.stripes.NewWrite(ctx, "", nil)
	defer write.Close()
	if _, err := write.Store(from, extents.Bytes(request.Extents)); err != nil {
		return nil, err
	}
	_, err := write.Commit(&api.CommitRequest{Compacted: request.Extents})
	return &api.CompactResponse{}, err
}
