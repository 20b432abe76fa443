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
	disks, err := runRebuild(w, pool, address, request, report)
	if err != nil {
		return nil, fmt.Errorf("rebuild on %s: %w", request.Root.Node, err)
	}
	return disks, nil
}

func runRebuild(w watchdog, pool *transport.Pool, address string, request *api.RebuildRequest, report func([]int64) int64) ([]uint64, error) {
	var stream grpc.BidiStreamingClient[api.RebuildRequest, api.RebuildResponse]
	err := w.step(writeStall, func() error {
		conn, err := pool.Conn(address)
		if err != nil {
			return err
		}
		stream, err = api.NewDatanodeClient(conn).Rebuild(w.ctx)
		if err != nil {
			return err
		}
		_ = stream.Send(request) // Recv gives the reason for a failure.
		return nil
	})
	if err != nil {
		return nil, err
	}
	pace := request.Pace
	var response *api.RebuildResponse
	receive := func() (err error) {
		response, err = stream.Recv()
		if err != nil || report == nil {
			return err
		}
		if next := report(response.Received); next != pace {
			pace = next
			_ = stream.Send(&api.RebuildRequest{Pace: pace}) // Recv gives the reason for a failure.
		}
		return nil
	}
	for {
		if err := w.step(readStall, receive); err != nil {
			return nil, err
		}
		// Only the last response names the disks.
		if disks := response.Disks; len(disks) == len(request.Keeps) {
			_ = w.step(readStall, receive) // Taking the status lets the call end cleanly.
			return disks, nil
		}
	}
}
