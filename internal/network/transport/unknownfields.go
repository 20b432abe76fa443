package transport

import (
	"context"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/level"
)

// selfDescribing are the calls by which servers of different releases learn of each
// other. Their requests only describe the caller, so an unknown field is ignored.
var selfDescribing = map[string]bool{
	api.Fleet_Heartbeat_FullMethodName:   true,
	api.Peers_Announce_FullMethodName:    true,
	api.Peers_Describe_FullMethodName:    true,
	api.Datanode_Identify_FullMethodName: true,
}

// knownFieldsOnly makes a server refuse requests with fields that it does not know.
func knownFieldsOnly() []grpc.ServerOption {
	unary := func(ctx context.Context, request any, info *grpc.UnaryServerInfo, handle grpc.UnaryHandler) (any, error) {
		if selfDescribing[info.FullMethod] {
			return handle(ctx, request)
		}
		if err := checkKnown(request); err != nil {
			return nil, err
		}
		return handle(ctx, request)
	}
	stream := func(server any, stream grpc.ServerStream, _ *grpc.StreamServerInfo, handle grpc.StreamHandler) error {
		return handle(server, knownFieldsStream{stream})
	}
	return []grpc.ServerOption{grpc.ChainUnaryInterceptor(unary), grpc.ChainStreamInterceptor(stream)}
}

// checkKnown refuses a message, or a Payload's message, that has an unknown field.
func checkKnown(request any) error {
	switch request := request.(type) {
	case *Payload:
		return checkKnown(request.Message)
	case proto.Message:
		return level.CheckKnown(request)
	}
	return nil
}

// knownFieldsStream checks each message that it receives.
type knownFieldsStream struct{ grpc.ServerStream }

func (s knownFieldsStream) RecvMsg(request any) error {
	if err := s.ServerStream.RecvMsg(request); err != nil {
		return err
	}
	return checkKnown(request)
}
