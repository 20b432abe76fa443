package transport

import (
	"context"
	"fmt"
	"net"
	"sync"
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

// protocolListener is a net.Listener for connections that have passed the handshake.
type protocolListener struct {
	address net.Addr
	conns   chan net.Conn
	open    context.Context
	cancel  context.CancelFunc
}

// newProtocolListener returns a listener that closes with ctx, if not before.
func newProtocolListener(ctx context.Context, address net.Addr) *protocolListener {
	h := &protocolListener{address: address, conns: make(chan net.Conn)}
	h.open, h.cancel = context.WithCancel(ctx)
	return h
}

func (h *protocolListener) deliver(ctx context.Context, conn net.Conn) error {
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
func (h *protocolListener) Accept() (net.Conn, error) {
	select {
	case conn := <-h.conns:
		return conn, nil
	case <-h.open.Done():
		return nil, net.ErrClosed
	}
}

// Close ends Accept. The shared port stays open.
func (h *protocolListener) Close() error {
	h.cancel()
	return nil
}

// Addr returns the address by which peers know this listener.
func (h *protocolListener) Addr() net.Addr { return h.address }
