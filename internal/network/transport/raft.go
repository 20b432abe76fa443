package transport

import (
	"context"
	"net"
	"sync/atomic"
	"time"
)

// raftStallLimit is how long a message may make no progress. Raft itself allows a
// snapshot hours, and the member that receives one cannot vote meanwhile.
const raftStallLimit = 10 * time.Second

// RaftLayer is a net.Listener and a dialer for Raft's connections, which share
// the server's port and its TLS. Close ends them all.
type RaftLayer struct {
	*protocolListener
	secrets    *Secrets
	stallLimit time.Duration
}

// RaftLayer makes the server take Raft connections too, until the layer is closed.
// It may then be called again. The layer's Addr is advertise, unresolved.
func (s *Server) RaftLayer(advertise string) *RaftLayer {
	// Raft outlives the start of Stop, so that calls in their grace period can
	// still commit; only Close ends the layer.
	listener := newProtocolListener(context.Background(), unresolvedAddress(advertise))
	layer := &RaftLayer{protocolListener: listener, secrets: s.secrets, stallLimit: raftStallLimit}
	s.raft.Store(layer)
	return layer
}

// Dial connects to the Raft layer of another server. The timeout covers the
// handshake too, and is at most the pool's. Close ends a dial in progress.
func (r *RaftLayer) Dial(address string, timeout time.Duration) (net.Conn, error) {
	if timeout <= 0 || timeout > connectTimeout {
		timeout = connectTimeout
	}
	ctx, cancel := context.WithTimeout(r.open, timeout)
	defer cancel()
	conn, err := dial(ctx, address, protocolRaft, r.secrets)
	if err != nil {
		return nil, err
	}
	return r.wrap(conn), nil
}

// Accept returns the next connection, or net.ErrClosed.
func (r *RaftLayer) Accept() (net.Conn, error) {
	conn, err := r.protocolListener.Accept()
	if err != nil {
		return nil, err
	}
	return &acceptedRaftConn{raftConn: r.wrap(conn)}, nil
}

// wrap ties a connection to the layer, so that it closes when the layer does.
func (r *RaftLayer) wrap(conn net.Conn) *raftConn {
	detach := context.AfterFunc(r.open, func() { _ = conn.Close() })
	return &raftConn{Conn: conn, stallLimit: r.stallLimit, detach: detach}
}

// raftConn closes with its layer, or when a write stalls.
type raftConn struct {
	net.Conn
	stallLimit time.Duration
	detach     func() bool // stops the layer from closing it
}

// closeOnStall returns a timer that closes the connection unless it is stopped in time. A
// deadline would not do, because Raft sets those.
func (c *raftConn) closeOnStall() *time.Timer {
	return time.AfterFunc(c.stallLimit, func() { _ = c.Close() })
}

func (c *raftConn) Write(p []byte) (int, error) {
	timer := c.closeOnStall()
	defer timer.Stop()
	return c.Conn.Write(p)
}

func (c *raftConn) Close() error {
	c.detach()
	return c.Conn.Close()
}

// acceptedRaftConn is the server's end of a raftConn, which also closes when a request
// stalls. Between requests it may idle: the caller keeps it in a pool, and would lose a
// vote to finding it closed.
type acceptedRaftConn struct {
	*raftConn
	inRequest atomic.Bool
}

func (c *acceptedRaftConn) Read(p []byte) (int, error) {
	if c.inRequest.Load() {
		timer := c.closeOnStall()
		defer timer.Stop()
	}
	n, err := c.raftConn.Read(p)
	if n > 0 {
		c.inRequest.Store(true)
	}
	return n, err
}

func (c *acceptedRaftConn) Write(p []byte) (int, error) {
	c.inRequest.Store(false)
	return c.raftConn.Write(p)
}

// unresolvedAddress keeps a host name as it is, so that peers follow it to a new IP.
type unresolvedAddress string

func (unresolvedAddress) Network() string { return "tcp" }

func (a unresolvedAddress) String() string { return string(a) }
