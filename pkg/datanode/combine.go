package datanode

import (
	"cmp"
	"sync/atomic"

	"google.golang.org/grpc"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/blockformat"
	"github.com/d3store/d3store/internal/network/transport"
)

func (s service) Combine(request *api.CombineRequest, stream grpc.ServerStreamingServer[api.CombineResponse]) error {
	if err := cmp.Or(checkPlan(request.Vertex, 1), s.checkAddressee(request.Vertex.GetNode())); err != nil {
		return err
	}
	return s.runStream(func(progress func()) error {
		v, err := s.openVertex(stream.Context(), request, make([]atomic.Int64, len(request.Vertex.Children)))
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
			crc = blockformat.CRC(crc, sums[0])
			if err := stream.SendMsg(&transport.Payload{Message: &api.CombineResponse{Crc32C: crc}, Data: sums[0]}); err != nil {
				return err
			}
			if !request.Background {
				s.clientSent.Add(int64(len(sums[0])))
			}
			progress()
		}
		return nil
	})
}
