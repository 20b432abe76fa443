package transport

import (
	"context"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/tap"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/fault"
)

// connSet counts a server's open connections, and can close them all.
type connSet struct {
	mu    sync.Mutex
	limit int
	open  map[net.Conn]struct{}
}

// add returns a connection that leaves the set when closed, or false if the set
// is full.
func (s *connSet) add(conn net.Conn) (net.Conn, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.open) >= s.limit {
		return nil, false
	}
	if s.open == nil {
		s.open = make(map[net.Conn]struct{})
	}
	s.open[conn] = struct{}{}
	return &trackedConn{Conn: conn, set: s}, true
}

// closeAll also leaves the set with no room for more.
func (s *connSet) closeAll() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for conn := range s.open {
		_ = conn.Close()
	}
	s.open, s.limit = nil, 0
}

type trackedConn struct {
	net.Conn
	set *connSet
}

func (c *trackedConn) Close() error {
	c.set.mu.Lock()
	delete(c.set.open, c.Conn)
	c.set.mu.Unlock()
	return c.Conn.Close()
}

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

// handoff is a net.Listener for connections that have passed the handshake.
type handoff struct {
	address net.Addr
	conns   chan net.Conn
	open    context.Context
	cancel  context.CancelFunc
}

// newHandoff returns a listener that closes with ctx, if not before.
func newHandoff(ctx context.Context, address net.Addr) *handoff {
	h := &handoff{address: address, conns: make(chan net.Conn)}
	h.open, h.cancel = context.WithCancel(ctx)
	return h
}

func (h *handoff) deliver(ctx context.Context, conn net.Conn) error {
	select {
	case h.conns <- conn:
		return nil
	case <-h.open.Done():
		return net.ErrClosed
	case <-ctx.Done():
		return fmt.Errorf("the server is not taking connections yet: %w", ctx.Err())
	}
}

// Accept returns the next connection, or net.ErrClosed.
func (h *handoff) Accept() (net.Conn, error) {
	select {
	case conn := <-h.conns:
		return conn, nil
	case <-h.open.Done():
		return nil, net.ErrClosed
	}
}

// Close ends Accept. The shared port stays open.
func (h *handoff) Close() error {
	h.cancel()
	return nil
}

// Addr returns the address by which peers know this listener.
func (h *handoff) Addr() net.Addr { return h.address }
