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

// closeAll closes every connection, and makes the set refuse new ones.
func (s *connSet) closeAll() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for conn := range s.open {
		_ = conn.Close()
	}
	s.open = nil
	s.limit = 0
}

// trackedConn leaves its set when it is closed.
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

// protocolListener is a net.Listener for the connections of one protocol, which have
// passed the handshake.
type protocolListener struct {
	address net.Addr
	conns   chan net.Conn
	open    context.Context // ends when the listener is closed
	cancel  context.CancelFunc
}

// newProtocolListener returns a listener that closes with ctx, if not before.
func newProtocolListener(ctx context.Context, address net.Addr) *protocolListener {
	l := &protocolListener{address: address, conns: make(chan net.Conn)}
	l.open, l.cancel = context.WithCancel(ctx)
	return l
}

// deliver waits until Accept has taken the connection.
func (l *protocolListener) deliver(ctx context.Context, conn net.Conn) error {
	select {
	case l.conns <- conn:
		return nil
	case <-l.open.Done():
		return net.ErrClosed
	case <-ctx.Done():
		return fmt.Errorf("the server is not taking connections yet: %w", ctx.Err())
	}
}

// Accept returns the next connection, or net.ErrClosed.
func (l *protocolListener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.conns:
		return conn, nil
	case <-l.open.Done():
		return nil, net.ErrClosed
	}
}

// Close ends Accept. The shared port stays open.
func (l *protocolListener) Close() error {
	l.cancel()
	return nil
}

// Addr returns the address by which peers know this listener.
func (l *protocolListener) Addr() net.Addr { return l.address }
