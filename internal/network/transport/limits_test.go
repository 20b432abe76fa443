package transport

import (
	"context"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/internal/testkit/await"
)

func TestACallThatWaitsForItsCallerIsEnded(t *testing.T) {
	ended := make(chan error, 1)
	server := startServer(t, "", func(s *Server) {
		s.calls.stallLimit = 10 * time.Millisecond
		s.RegisterService(&grpc.ServiceDesc{ServiceName: "test.Unary", Methods: []grpc.MethodDesc{{
			MethodName: "Unary",
			Handler: func(_ any, _ context.Context, decode func(any) error, _ grpc.UnaryServerInterceptor) (any, error) {
				ended <- decode(&wrapperspb.BytesValue{})
				return nil, context.Canceled
			},
		}}}, nil)
		register(s, "Unfed", func(_ any, stream grpc.ServerStream) error {
			ended <- stream.RecvMsg(&wrapperspb.BytesValue{})
			return nil
		})
		register(s, "Unread", func(_ any, stream grpc.ServerStream) (err error) {
			for err == nil {
				err = stream.SendMsg(&Payload{Data: make([]byte, chunkBytes)})
			}
			ended <- err
			return nil
		})
	})
	conn := connect(t, server.address, "")
	for _, name := range []string{"Unary", "Unfed", "Unread"} {
		stream := must(openStream(t, conn, "/test."+name+"/"+name))
		if name == "Unread" {
			// On a very slow machine the call is ended before its handler starts.
			if header, _ := stream.Header(); header == nil {
				continue
			}
		} else if err := stream.RecvMsg(&wrapperspb.BytesValue{}); status.Code(err) != codes.Canceled && status.Code(err) != codes.DeadlineExceeded {
			t.Fatalf("%s: %v", name, err)
		} else if status.Code(err) == codes.DeadlineExceeded {
			continue
		}
		if err := receive(t, name, ended); status.Code(err) != codes.Canceled {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestACallIsNotTimedWhileItWorks(t *testing.T) {
	timed := make(chan bool, 2)
	server := startServer(t, "", func(s *Server) {
		register(s, "Work", func(_ any, stream grpc.ServerStream) error {
			timer := stallTimerOf(stream.Context()).timer
			timed <- timer.Stop()
			err := stream.SendMsg(&wrapperspb.BytesValue{})
			timed <- timer.Stop()
			return err
		})
	})
	must(openStream(t, connect(t, server.address, ""), "/test.Work/Work"))
	if receive(t, "the start", timed) || receive(t, "a message", timed) {
		t.Error("a handler that takes long would be ended")
	}
}

func TestCallsAreBounded(t *testing.T) {
	server := startServer(t, "", func(s *Server) { s.calls.limit = 1 })
	conn := connect(t, server.address, "")
	held := must(openStream(t, conn, echoMethod))
	if err := call(t, conn, "hello"); fault.Reason(err) != api.Reason_REASON_BUSY {
		t.Errorf("a call over the limit: %v", err)
	}
	if err := held.CloseSend(); err != nil {
		t.Fatal(err)
	}
	await.True(t, "the call that has ended to stop counting", func() bool { return call(t, conn, "hello") == nil })
}

func TestMessagesAndHeadersAreBounded(t *testing.T) {
	conn := connect(t, startServer(t, "").address, "")
	if err := call(t, conn, "hello"); err != nil {
		t.Fatal(err)
	}
	ctx := metadata.AppendToOutgoingContext(t.Context(), "long", strings.Repeat("x", maxHeaderBytes))
	if err := conn.Invoke(ctx, echoMethod, &wrapperspb.BytesValue{}, &wrapperspb.BytesValue{}); !strings.Contains(status.Convert(err).Message(), "header list size") {
		t.Errorf("long headers: %v", err)
	}
	err := conn.Invoke(t.Context(), echoMethod, wrapperspb.Bytes(make([]byte, MaxMessageBytes)), &wrapperspb.BytesValue{})
	if status.Code(err) != codes.ResourceExhausted {
		t.Errorf("a long message: %v", err)
	}
}
