package transport

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"
)

const (
	maxConnections = 8192 // every datanode and client holds one to the leader
	maxHandshakes  = 256  // further callers wait in the kernel's backlog
	maxCalls       = 4 * maxConnections
	// callStallLimit is how long a call may wait for its caller. It is longer than a
	// datanode's own limit, which gives the better error.
	callStallLimit = 2 * time.Minute
)

// Server serves gRPC, and Raft or raw connections if asked, on one listener.
type Server struct {
	listener net.Listener
	secrets  *Secrets
	log      *slog.Logger
	refusals refusalLog

	grpc      *grpc.Server
	grpcConns *protocolListener
	raft      atomic.Pointer[RaftLayer]
	raw       *protocolListener

	handshakes chan struct{} // a slot for each one in progress
	conns      connSet
	calls      callTracker
	stopping   context.Context
	beginStop  context.CancelFunc
}

// NewServer returns a server that owns l. The options override its defaults.
// A nil log discards.
func NewServer(l net.Listener, secrets *Secrets, log *slog.Logger, opts ...grpc.ServerOption) *Server {
	if log == nil {
		log = slog.New(slog.DiscardHandler)
	}
	s := &Server{
		listener:   l,
		secrets:    secrets,
		log:        log,
		refusals:   refusalLog{log: log},
		handshakes: make(chan struct{}, maxHandshakes),
		conns:      connSet{limit: maxConnections},
		calls:      callTracker{limit: maxCalls, stallLimit: callStallLimit},
	}
	s.grpc = grpc.NewServer(slices.Concat(serverOptions(), s.calls.options(), opts, knownFieldsOnly())...)
	s.stopping, s.beginStop = context.WithCancel(context.Background())
	s.grpcConns = newProtocolListener(s.stopping, l.Addr())
	return s
}

// RegisterService implements grpc.ServiceRegistrar. Call it before Serve.
func (s *Server) RegisterService(desc *grpc.ServiceDesc, impl any) {
	s.grpc.RegisterService(desc, impl)
}

// Serve accepts connections. It returns nil once Stop is called, or an error if
// the listener is closed under it; Stop must be called then too.
func (s *Server) Serve() error {
	var running sync.WaitGroup
	defer running.Wait()
	defer s.beginStop()
	// gRPC's Serve fails only when its listener closes, which is our own doing.
	running.Go(func() { _ = s.grpc.Serve(s.grpcConns) })

	for {
		select {
		case s.handshakes <- struct{}{}:
		case <-s.stopping.Done():
			return nil
		}
		conn, err := s.accept()
		if err != nil {
			if s.stopping.Err() != nil {
				return nil
			}
			return fmt.Errorf("accept on %s: %w", s.listener.Addr(), err)
		}
		running.Go(func() {
			defer func() { <-s.handshakes }()
			err := s.dispatch(conn)
			// Health checks connect and say nothing, which is not worth a line in the log.
			if err != nil && !errors.Is(err, errNoGreeting) && s.stopping.Err() == nil {
				s.refusals.record(time.Now(), conn.RemoteAddr(), err)
			}
		})
	}
}

// accept returns the next connection. It retries after errors that may pass, such as
// running out of file descriptors.
func (s *Server) accept() (net.Conn, error) {
	for delay := minBackoff; ; delay = min(2*delay, maxBackoff) {
		conn, err := s.listener.Accept()
		if err == nil || errors.Is(err, net.ErrClosed) {
			return conn, err
		}
		s.log.Warn("cannot accept a connection; if files have run out, raise the limit on open files", "error", err)
		select {
		case <-time.After(delay):
		case <-s.stopping.Done():
			return nil, err
		}
	}
}

// listenerFor returns the listener of a protocol, or nil if the server was never asked to
// serve it.
func (s *Server) listenerFor(p protocol) *protocolListener {
	switch {
	case p == protocolGRPC:
		return s.grpcConns
	case p == protocolRaft && s.raft.Load() != nil:
		return s.raft.Load().protocolListener
	case p == protocolRaw:
		return s.raw
	}
	return nil
}

// serves reports whether the server takes connections of a protocol. It stops taking Raft's
// when their layer is closed.
func (s *Server) serves(p protocol) bool {
	listener := s.listenerFor(p)
	if listener == nil {
		return false
	}
	return p != protocolRaft || listener.open.Err() == nil
}

// dispatch runs the handshake on a new connection, and passes it to the listener of its
// protocol. After an error it closes the connection.
func (s *Server) dispatch(socket net.Conn) error {
	tracked, ok := s.conns.add(socket)
	if !ok {
		_ = socket.Close()
		return errServerIsFull
	}
	ctx, cancel := context.WithTimeout(s.stopping, handshakeTimeout)
	defer cancel()
	stopWatching := context.AfterFunc(ctx, func() { _ = tracked.Close() })
	conn, p, err := serverHandshake(ctx, tracked, s.secrets, s.serves)
	inTime := stopWatching()
	if !inTime && err == nil {
		err = ctx.Err()
	}
	if err == nil {
		err = s.listenerFor(p).deliver(ctx, conn)
	}
	if err != nil {
		_ = tracked.Close()
	}
	return err
}

// Stop refuses new connections, gives running calls the grace period to end,
// and then cuts off whatever is left, Raft's connections included. It returns
// once every handler has. It may be called more than once, and without Serve.
func (s *Server) Stop(grace time.Duration) {
	s.beginStop()
	_ = s.listener.Close()

	drained := make(chan struct{})
	go func() {
		defer close(drained)
		s.grpc.GracefulStop()
	}()
	select {
	case <-drained:
	case <-time.After(grace):
	}
	s.conns.closeAll()
	s.grpc.Stop()
	<-drained
}
