package transport

import (
	"context"
	"net"
	"time"
)

// RaftLayer is a net.Listener and a dialer for Raft's connections, which share
// the server's port and its TLS.
type RaftLayer struct {
	*handoff
	secrets *Secrets
}

// RaftLayer makes the server take Raft connections too. Call it once, before
// Serve. The layer's Addr is advertise, unresolved.
func (s *Server) RaftLayer(advertise string) *RaftLayer {
	// Raft outlives the start of Stop, so that calls in their grace period can
	// still commit; only Close ends the layer.
	s.raft = &RaftLayer{handoff: newHandoff(context.Background(), namedAddress(advertise)), secrets: s.secrets}
	return s.raft
}

// Dial connects to the Raft layer of another server. The timeout covers the
// handshake too, and is at most the pool's. Close ends a dial in progress.
func (r *RaftLayer) Dial(address string, timeout time.Duration) (net.Conn, error) {
	if timeout <= 0 || timeout > connectTimeout {
		timeout = connectTimeout
	}
	ctx, cancel := context.WithTimeout(r.open, timeout)
	defer cancel()
	return dial(ctx, address, protocolRaft, r.secrets)
}

// namedAddress keeps a host name as it is, so that peers follow it to a new IP.
type namedAddress string

func (namedAddress) Network() string { return "tcp" }

func (a namedAddress) String() string { return string(a) }
