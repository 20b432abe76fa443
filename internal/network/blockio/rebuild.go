package blockio

import (
	"context"
	"fmt"

	"google.golang.org/grpc"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/network/transport"
)

// Rebuild has a datanode run one step of a plan, and returns the disk of each
// block that it stored.
//
// report hears the bytes received from each child so far, and answers with the
// pace from then on. It may be nil.
func Rebuild(ctx context.Context, pool *transport.Pool, address string, request *api.RebuildRequest,
	report func(received []int64) (pace int64),
) ([]uint64, error) {
	w := newWatchdog(ctx)
	defer w.Close()
	var stream grpc.BidiStreamingClient[api.RebuildRequest, api.RebuildResponse]
	err := w.step(writeStall, func() error {
		conn, err := pool.Conn(address)
		if err != nil {
			return err
		}
		if stream, err = api.NewDatanodeClient(conn).Rebuild(w.ctx); err == nil {
			_ = stream.Send(request) // Recv gives the reason for a failure.
		}
		return err
	})
	for pace := request.Pace; err == nil; {
		var response *api.RebuildResponse
		err = w.step(readStall, func() (err error) {
			if response, err = stream.Recv(); err != nil || report == nil {
				return err
			}
			if next := report(response.Received); next != pace {
				pace = next
				_ = stream.Send(&api.RebuildRequest{Pace: pace}) // As above.
			}
			return nil
		})
		if err == nil && len(response.Disks) == len(request.Keeps) {
			_ = w.step(readStall, func() error { _, err := stream.Recv(); return err }) // Ends the call cleanly.
			return response.Disks, nil
		}
	}
	return nil, fmt.Errorf("rebuild on %s: %w", request.Root.Node, err)
}
