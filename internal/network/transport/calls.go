package transport

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/tap"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/fault"
)

// callSet counts a server's open calls, and ends those that wait too long for their
// caller. Pings do not: a peer may answer them, and yet send and take nothing.
type callSet struct {
	limit    int64
	patience time.Duration
	open     atomic.Int64
}

func (s *callSet) options() []grpc.ServerOption {
	return []grpc.ServerOption{
		// No interceptor sees a unary call before its request has come. And only a
		// context that is made here interrupts a stream's reads and writes.
		grpc.InTapHandle(s.add),
		grpc.ChainUnaryInterceptor(func(ctx context.Context, request any, _ *grpc.UnaryServerInfo, handle grpc.UnaryHandler) (any, error) {
			waitsOf(ctx).change(-1)
			return handle(ctx, request)
		}),
		grpc.ChainStreamInterceptor(func(server any, stream grpc.ServerStream, _ *grpc.StreamServerInfo, handle grpc.StreamHandler) error {
			w := waitsOf(stream.Context())
			w.change(-1)
			return handle(server, watchedStream{stream, w})
		}),
	}
}

func (s *callSet) add(ctx context.Context, _ *tap.Info) (context.Context, error) {
	if s.open.Add(1) > s.limit {
		s.open.Add(-1)
		return ctx, fault.Errorf(api.Reason_REASON_BUSY, "the server has %d calls open, which is the limit; try again", s.limit)
	}
	ctx, cancel := context.WithCancel(ctx)
	w := &waits{count: 1, patience: s.patience, timer: time.AfterFunc(s.patience, cancel)}
	context.AfterFunc(ctx, func() {
		w.timer.Stop()
		s.open.Add(-1)
	})
	return context.WithValue(ctx, waitsKey{}, w), nil
}

// waits times a call while it waits for its caller, and not while it works. A
// stream may wait both ways at once, and then a message either way will do.
type waits struct {
	patience time.Duration
	timer    *time.Timer

	mu    sync.Mutex
	count int
}

type waitsKey struct{}

func waitsOf(ctx context.Context) *waits { return ctx.Value(waitsKey{}).(*waits) }

func (w *waits) change(by int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.count += by; w.count > 0 {
		w.timer.Reset(w.patience)
	} else {
		w.timer.Stop()
	}
}

type watchedStream struct {
	grpc.ServerStream
	waits *waits
}

func (s watchedStream) RecvMsg(m any) error {
	s.waits.change(1)
	defer s.waits.change(-1)
	return s.ServerStream.RecvMsg(m)
}

func (s watchedStream) SendMsg(m any) error {
	s.waits.change(1)
	defer s.waits.change(-1)
	return s.ServerStream.SendMsg(m)
}
