package datanode

import (
	"context"
	"errors"
	"io"

	"google.golang.org/grpc"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/blockformat"
	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/internal/network/transport"
	"github.com/d3store/d3store/pkg/codec"
	"github.com/d3store/d3store/pkg/datanode/internal/store"
)

// WriteBlock stores the block that a client streams, and answers once it is durable.
func (s service) WriteBlock(stream grpc.ClientStreamingServer[api.WriteBlockRequest, api.WriteBlockResponse]) error {
	return s.runStream(func(watch *streamWatch) error {
		frame := blockformat.NewFrame()
		defer frame.Release()
		request := &api.WriteBlockRequest{}
		// receive overwrites request with the next message, and returns that message's data.
		receive := func() ([]byte, error) {
			payload := transport.Payload{Message: request, Data: frame[:]}
			err := stream.RecvMsg(&payload)
			if errors.Is(err, io.EOF) {
				err = fault.Invalid("the stream ended before the block did")
			}
			watch.progress()
			return payload.Data, err
		}
		data, err := receive()
		if err != nil {
			return err
		}
		if err := s.checkAddressee(request.Node); err != nil {
			return err
		}
		name := nameOf(request.Copy)
		writer, err := s.createBlock(name, false)
		if err != nil {
			return err
		}
		defer writer.Close()
		stopWatching := watch.endIfHung(writer)
		defer stopWatching()
		for {
			if err := s.appendFrame(writer, request, data); err != nil {
				return err
			}
			if request.End {
				break
			}
			data, err = receive()
			if err != nil {
				return err
			}
		}
		disk, err := s.commitBlock(stream.Context(), writer, name)
		if err != nil {
			return err
		}
		return stream.SendAndClose(&api.WriteBlockResponse{Disk: disk})
	})
}

// createBlock checks a copy's name, and starts writing it. The caller must close the
// writer.
func (s *Server) createBlock(name store.Name, repair bool) (*store.Writer, error) {
	if name.Stripe == 0 || name.Index >= codec.MaxBlocks {
		return nil, fault.Invalid("%s is not the name of a block", name)
	}
	return s.store.Create(name, repair)
}

// appendFrame writes the data of one message, and compares the CRC of the block so far
// with the sender's.
func (s *Server) appendFrame(writer *store.Writer, request *api.WriteBlockRequest, data []byte) error {
	if len(data) == 0 && !request.End {
		return nil
	}
	s.clientReceivedBytes.Add(int64(len(data)))
	if err := writer.Write(data); err != nil {
		return err
	}
	if writer.Content().CRC != request.Crc32C {
		return fault.Errorf(api.Reason_REASON_BAD_BLOCK, "the bytes changed on the way")
	}
	return nil
}

// commitBlock makes a copy durable under its name, and returns the id of its disk.
func (s *Server) commitBlock(ctx context.Context, writer *store.Writer, name store.Name) (uint64, error) {
	disk, err := writer.Commit()
	if err == nil {
		s.seen.noteStored(name)
	}
	if err != nil || ctx.Err() != nil {
		// The caller has given up on this copy. The sweep that the leader ordered for
		// it may have run before the copy had its name, so another is needed.
		s.sweeper.addSuspects(name.Stripe)
	}
	return disk, err
}
