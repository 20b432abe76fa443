package datanode

import (
	"cmp"
	"sync/atomic"

	"google.golang.org/grpc"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/blockformat"
	"github.com/d3store/d3store/internal/network/transport"
)

// Combine streams a range of the sum that one vertex of a plan describes. Each message has
// the CRC of all that has been sent so far.
func (s service) Combine(request *api.CombineRequest, stream grpc.ServerStreamingServer[api.CombineResponse]) error {
	if err := cmp.Or(checkPlan(request.Vertex, 1), s.checkAddressee(request.Vertex.GetNode())); err != nil {
		return err
	}
	return s.runStream(func(watch *streamWatch) error {
		received := make([]atomic.Int64, len(request.Vertex.Children)) // Only Rebuild reports these.
		v, err := s.openVertex(stream.Context(), request, received)
		if err != nil {
			return err
		}
		defer v.close()
		var crc uint32
		for !v.done() {
			sums, err := v.next()
			if err != nil {
				return err
			}
			sum := sums[0]
			crc = blockformat.CRC(crc, sum)
			payload := &transport.Payload{Message: &api.CombineResponse{Crc32C: crc}, Data: sum}
			if err := stream.SendMsg(payload); err != nil {
				return err
			}
			if !request.Background {
				s.clientSentBytes.Add(int64(len(sum)))
			}
			watch.progress()
		}
		return nil
	})
}
