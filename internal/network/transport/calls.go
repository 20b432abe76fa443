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

// callTracker counts a server's open calls, and ends those that wait too long for their
// caller. Pings do not: a peer may answer them, and yet send and take nothing.
type callTracker struct {
	limit      int64
	stallLimit time.Duration
	open       atomic.Int64
}

func (s *callTracker) options() []grpc.ServerOption {
	return []grpc.ServerOption{
		// No interceptor sees a unary call before its request has come. And only a
		// context that is made here interrupts a stream's reads and writes.
		grpc.InTapHandle(s.add),
		grpc.ChainUnaryInterceptor(func(ctx context.Context, request any, _ *grpc.UnaryServerInfo, handle grpc.UnaryHandler) (any, error) {
			stallTimerOf(ctx).addWaiting(-1)
			return handle(ctx, request)
		}),
		grpc.ChainStreamInterceptor(func(server any, stream grpc.ServerStream, _ *grpc.StreamServerInfo, handle grpc.StreamHandler) error {
			w := stallTimerOf(stream.Context())
			w.addWaiting(-1)
			return handle(server, timedStream{stream, w})
		}),
	}
}

func (s *callTracker) add(ctx context.Context, _ *tap.Info) (context.Context, error) {
	if s.open.Add(1) > s.limit {
		s.open.Add(-1)
		return ctx, fault.Errorf(api.Reason_REASON_BUSY, "the server has %d calls open, which is the limit; try again", s.limit)
	}
	ctx, cancel := context.WithCancel(ctx)
	w := &stallTimer{waiting: 1, stallLimit: s.stallLimit, timer: time.AfterFunc(s.stallLimit, cancel)}
	context.AfterFunc(ctx, func() {
		w.timer.Stop()
		s.open.Add(-1)
	})
	return context.WithValue(ctx, stallTimerKey{}, w), nil
}

// stallTimer times a call while it waits for its caller, and not while it works. A
// stream may wait both ways at once, and then a message either way will do.
type stallTimer struct {
	stallLimit time.Duration
	timer      *time.Timer

	mu      sync.Mutex
	waiting int
}

type stallTimerKey struct{}

func stallTimerOf(ctx context.Context) *stallTimer { return ctx.Value(stallTimerKey{}).(*stallTimer) }

func (w *stallTimer) addWaiting(by int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.waiting += by; w.waiting > 0 {
		w.timer.Reset(w.stallLimit)
	} else {
		w.timer.Stop()
	}
}

type timedStream struct {
	grpc.ServerStream
	timer *stallTimer
}

func (s timedStream) RecvMsg(m any) error {
	s.timer.addWaiting(1)
	defer s.timer.addWaiting(-1)
	return s.ServerStream.RecvMsg(m)
}

func (s timedStream) SendMsg(m any) error {
	s.timer.addWaiting(1)
	defer s.timer.addWaiting(-1)
	return s.ServerStream.SendMsg(m)
}
