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
// caller. Pings cannot do that: a peer may answer them, and yet send and take nothing.
type callTracker struct {
	limit      int64
	stallLimit time.Duration
	open       atomic.Int64
}

// options returns the hooks that count and time every call. A new call waits for its caller
// until its handler starts.
func (s *callTracker) options() []grpc.ServerOption {
	unary := func(ctx context.Context, request any, _ *grpc.UnaryServerInfo, handle grpc.UnaryHandler) (any, error) {
		stallTimerOf(ctx).addWaiting(-1)
		return handle(ctx, request)
	}
	stream := func(server any, stream grpc.ServerStream, _ *grpc.StreamServerInfo, handle grpc.StreamHandler) error {
		timer := stallTimerOf(stream.Context())
		timer.addWaiting(-1)
		return handle(server, timedStream{stream, timer})
	}
	return []grpc.ServerOption{
		// No interceptor sees a unary call before its request has come. And only a
		// context that is made here interrupts a stream's reads and writes.
		grpc.InTapHandle(s.add),
		grpc.ChainUnaryInterceptor(unary),
		grpc.ChainStreamInterceptor(stream),
	}
}

// add counts a new call until it ends, or refuses it if too many are open. It returns the
// call's context, which carries the stallTimer that can cancel it.
func (s *callTracker) add(ctx context.Context, _ *tap.Info) (context.Context, error) {
	if s.open.Add(1) > s.limit {
		s.open.Add(-1)
		return ctx, fault.Errorf(api.Reason_REASON_BUSY, "the server has %d calls open, which is the limit; try again", s.limit)
	}
	ctx, cancel := context.WithCancel(ctx)
	t := &stallTimer{waiting: 1, stallLimit: s.stallLimit, timer: time.AfterFunc(s.stallLimit, cancel)}
	context.AfterFunc(ctx, func() {
		t.timer.Stop()
		s.open.Add(-1)
	})
	return context.WithValue(ctx, stallTimerKey{}, t), nil
}

// stallTimer times a call while it waits for its caller, and not while it works. A
// stream may wait both ways at once, and then a message either way will do.
type stallTimer struct {
	stallLimit time.Duration
	timer      *time.Timer

	mu      sync.Mutex
	waiting int // how many reads and writes wait for the caller
}

type stallTimerKey struct{}

func stallTimerOf(ctx context.Context) *stallTimer { return ctx.Value(stallTimerKey{}).(*stallTimer) }

// addWaiting counts a wait that begins (1) or ends (-1). It restarts the timer if any wait
// is left, and stops it otherwise.
func (t *stallTimer) addWaiting(by int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.waiting += by
	if t.waiting > 0 {
		t.timer.Reset(t.stallLimit)
	} else {
		t.timer.Stop()
	}
}

// timedStream runs its call's stallTimer during each read and write.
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
