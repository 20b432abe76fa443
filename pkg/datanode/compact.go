package datanode

import (
	"context"
	"io"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/extents"
	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/internal/base/stripeinfo"
	"github.com/d3store/d3store/internal/network/stripeio"
	"github.com/d3store/d3store/pkg/codec"
)

// Compact copies the given extents to new stripes, reading and writing as any client
// would. If it stops half way, its lease ends and nothing has changed.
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
	return &api.CompactResponse{}, s.compact(ctx, request.Extents, func(compactionStage, []byte) {})
}

// compactionStage is a point that a compaction's bytes pass.
type compactionStage int

const (
	stageRead    compactionStage = iota // read, and not yet summed
	stageChosen                         // summed, and found to lie in an extent
	stageEncoded                        // in a row with its parity
	stageSummed                         // summed as a row, and not yet sent
)

// compact copies extents to new stripes, and commits those only if their checksums
// follow from the sources' records. It shows the bytes to observe at each stage, so
// that a test can damage them.
func (s *Server) compact(ctx context.Context, list []*api.Extent, observe func(compactionStage, []byte)) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	reader := s.stripes.NewReader(nil, nil)
	sources, err := findSources(ctx, reader, list)
	if err != nil {
		return err
	}
	pipeReader, pipeWriter := io.Pipe()
	defer pipeReader.Close()
	read := &sourceCheck{to: stageWriter{pipeWriter, stageChosen, observe}, stripes: sources, extents: list}
	s.running.Go(func() {
		// Only whole blocks have a CRC on record, so the dead bytes are read too.
		err := reader.Read(ctx, stageWriter{read, stageRead, observe}, extents.Whole(sources))
		pipeWriter.CloseWithError(err)
	})

	var written targetCheck
	writer := s.stripes.NewWriter(ctx, "", nil)
	defer writer.Close()
	writer.BeforeRow = func(stripe *api.Stripe, code codec.Code, cells [][]byte, length int) error {
		for _, cell := range cells {
			observe(stageEncoded, cell)
		}
		err := written.addRow(stripe, code, cells, length)
		for _, cell := range cells {
			observe(stageSummed, cell)
		}
		return err
	}
	// Store reads to the pipe's end, so it succeeds only after every source has passed.
	if _, err := writer.Store(pipeReader, extents.Bytes(list)); err != nil {
		return err
	}
	if err := written.verify(read.copied); err != nil {
		return err
	}
	_, err = writer.Commit(&api.CommitRequest{Compacted: list})
	return err
}

// findSources returns the records of the stripes of an Ordered list, in its order.
func findSources(ctx context.Context, reader *stripeio.Reader, list []*api.Extent) ([]*api.Stripe, error) {
	var lasts []*api.Extent // of each stripe
	for i, extent := range list {
		if i+1 == len(list) || list[i+1].Stripe != extent.Stripe {
			lasts = append(lasts, extent)
		}
	}
	var sources []*api.Stripe
	for i, last := range lasts {
		stripe, err := reader.Find(ctx, lasts[i:])
		if err != nil {
			return nil, err
		}
		if last.Offset+last.Length > stripe.Length {
			return nil, fault.Invalid("%d bytes at %d lie outside stripe %s", last.Length, last.Offset, stripeinfo.FormatID(stripe.Id))
		}
		sources = append(sources, stripe)
	}
	return sources, nil
}

// stageWriter shows bytes to observe, and then writes them on.
type stageWriter struct {
	to      io.Writer
	stage   compactionStage
	observe func(compactionStage, []byte)
}

func (w stageWriter) Write(data []byte) (int, error) {
	w.observe(w.stage, data)
	return w.to.Write(data)
}
