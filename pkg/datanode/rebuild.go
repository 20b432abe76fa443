package datanode

import (
	"cmp"
	"context"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/blockformat"
	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/pkg/datanode/internal/store"
)

const (
	reportEvery     = 250 * time.Millisecond
	piecesPerSecond = 8
	pieceUnit       = 64 << 10
)

type rebuildStream = grpc.BidiStreamingServer[api.RebuildRequest, api.RebuildResponse]

// rebuild is one running Rebuild call.
type rebuild struct {
	*Server
	request     *api.RebuildRequest
	pacer       *pacer
	progress    func()
	received    []atomic.Int64
	allReceived chan struct{} // signalled once the last byte is in
}

func (s service) Rebuild(stream rebuildStream) error {
	return s.runStream(func(progress func()) error {
		request, err := stream.Recv()
		if err != nil {
			return err
		}
		if err := cmp.Or(checkPlan(request.Root, len(request.Keeps)), s.checkAddressee(request.Root.GetNode())); err != nil {
			return err
		}
		r := &rebuild{s.Server, request, newPacer(request.Pace), progress, make([]atomic.Int64, len(request.Root.Children)), make(chan struct{}, 1)}
		s.running.Go(func() {
			for update, err := stream.Recv(); err == nil; update, err = stream.Recv() {
				r.pacer.bytesPerSecond.Store(update.Pace)
			}
		})
		var disks []uint64
		done := make(chan struct{})
		s.running.Go(func() {
			defer close(done)
			disks, err = r.run(stream.Context())
		})
		// Reports show the caller that the node lives, even through a long fsync.
		ticker := time.NewTicker(reportEvery)
		defer ticker.Stop()
		for {
			select {
			case <-ticker.C:
				_ = stream.Send(r.response(nil)) // The last Send fails too.
			case <-r.allReceived:
				_ = stream.Send(r.response(nil)) // The caller frees the links on it.
			case <-done:
				// A failed rebuild used the links too, so it also sends its counts.
				return cmp.Or(err, stream.Send(r.response(disks)))
			}
		}
	})
}

func (r *rebuild) response(disks []uint64) *api.RebuildResponse {
	response := &api.RebuildResponse{Disks: disks}
	for i := range r.received {
		response.Received = append(response.Received, r.received[i].Load())
	}
	return response
}

func (r *rebuild) run(ctx context.Context) (disks []uint64, err error) {
	keeps := r.request.Keeps
	if len(keeps) == 1 {
		if disk := r.store.Reuse(nameOf(keeps[0].Copy), contentOf(keeps[0])); disk != 0 {
			r.seen.noteStored(nameOf(keeps[0].Copy))
			// Checking the old copy takes a while, and nothing interrupts it. The leader
			// may have given up meanwhile, and had us look before there was a new name.
			r.sweeper.addSuspects(keeps[0].Copy.GetStripe())
			return []uint64{disk}, nil
		}
	}
	writers := make([]*store.Writer, len(keeps))
	for i, keep := range keeps {
		if writers[i], err = r.createBlock(nameOf(keep.Copy), true); err != nil {
			return nil, err
		}
		defer writers[i].Close()
	}
	for offset := int64(0); offset < keeps[0].Length; {
		length, err := r.pullPiece(ctx, writers, offset, keeps[0].Length-offset)
		if err != nil {
			return nil, err
		}
		offset += length
	}
	r.allReceived <- struct{}{}
	for i, keep := range keeps {
		// This is the last line of defence against a wrong plan or coefficient.
		if writers[i].Content() != contentOf(keep) {
			return nil, fault.Errorf(api.Reason_REASON_BAD_BLOCK,
				"rebuilt block %s does not match the CRC in its stripe record, and was discarded", nameOf(keep.Copy))
		}
	}
	for i, keep := range keeps {
		disk, err := r.commitBlock(ctx, writers[i], nameOf(keep.Copy))
		if err != nil {
			return nil, err
		}
		disks = append(disks, disk)
	}
	return disks, nil
}

// pullPiece returns how many bytes it pulled. Children send as fast as the links
// allow, so a paced rebuild asks for a little at a time, and pays before it asks.
// Bytes that have arrived are thus paid for, and their links can be given away.
func (r *rebuild) pullPiece(ctx context.Context, writers []*store.Writer, offset, length int64) (int64, error) {
	pace := r.pacer.bytesPerSecond.Load()
	if pace > 0 {
		length = min(length, max(pace/piecesPerSecond/pieceUnit, 1)*pieceUnit)
		if err := r.pacer.wait(ctx, int(length)); err != nil {
			return 0, err
		}
	}
	v, err := r.openVertex(ctx, &api.CombineRequest{Vertex: r.request.Root, Offset: offset, Length: length, Background: true}, r.received)
	if err != nil {
		return 0, err
	}
	defer v.close()
	for !v.done() {
		// A limit may have been set since the piece was asked for.
		if pace <= 0 {
			if err := r.pacer.wait(ctx, int(min(v.end-v.offset, blockformat.FrameBytes))); err != nil {
				return 0, err
			}
		}
		sums, err := v.next()
		if err != nil {
			return 0, err
		}
		for i, sum := range sums {
			if err := writers[i].Write(sum); err != nil {
				return 0, err
			}
		}
		r.progress()
	}
	return length, nil
}
