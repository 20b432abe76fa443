package transport

import (
	"errors"
	"io"
	"net"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/connectivity"
	"google.golang.org/grpc/status"
)

func withRaft(s *Server) { s.RaftLayer("meta1:7300") }

func sendOverRaft(t *testing.T, server testServer, text string) {
	t.Helper()
	out := must(server.raft.Load().Dial(server.address, patience))
	in := must(server.raft.Load().Accept())
	defer in.Close()
	must(io.WriteString(out, text))
	_ = out.Close()
	if got := must(io.ReadAll(in)); string(got) != text {
		t.Errorf("Raft got %q, want %q", got, text)
	}
}

func TestClosingRaftLeavesGRPC(t *testing.T) {
	server, peer := startServer(t, oldSecret, withRaft), startServer(t, oldSecret, withRaft)
	if got := server.raft.Load().Addr().String(); got != "meta1:7300" {
		t.Errorf("Addr is %s", got)
	}
	_ = server.raft.Load().Close()
	if _, err := server.raft.Load().Accept(); !errors.Is(err, net.ErrClosed) {
		t.Errorf("Accept: %v", err)
	}
	if _, err := peer.raft.Load().Dial(server.address, patience); !errors.Is(err, errNoRaft) {
		t.Errorf("Dial: %v", err)
	}
	if err := call(t, connect(t, server.address, oldSecret), "hello"); err != nil {
		t.Error(err)
	}
}

func TestDialGivesUpOnASilentServer(t *testing.T) {
	silent := must(Listen("127.0.0.1:0", nil, false))
	defer silent.Close()
	if _, err := startServer(t, "", withRaft).raft.Load().Dial(silent.Addr().String(), 20*time.Millisecond); err == nil || IsAuth(err) {
		t.Errorf("got %v", err)
	}
}

func TestStopLetsARunningCallFinish(t *testing.T) {
	server := startServer(t, oldSecret)
	conn := connect(t, server.address, oldSecret)
	stream := must(openStream(t, conn, echoMethod))
	exchange := func() error {
		return errors.Join(stream.SendMsg(&Payload{Data: []byte("x")}), stream.RecvMsg(&Payload{Data: make([]byte, 1)}))
	}
	if err := exchange(); err != nil {
		t.Fatal(err)
	}
	stopped := make(chan struct{})
	go func() {
		server.Stop(time.Hour)
		close(stopped)
	}()
	conn.WaitForStateChange(t.Context(), connectivity.Ready)
	if err := errors.Join(exchange(), stream.CloseSend()); err != nil {
		t.Fatal(err)
	}
	receive(t, "Stop", stopped)
}

func TestStopCutsOffAndWaitsForHandlers(t *testing.T) {
	started := make(chan struct{})
	var returned atomic.Bool
	server := startServer(t, "", func(s *Server) {
		register(s, "Hang", func(_ any, stream grpc.ServerStream) error {
			close(started)
			<-stream.Context().Done()
			returned.Store(true)
			return nil
		})
	})
	must(openStream(t, connect(t, server.address, ""), "/test.Hang/Hang"))
	receive(t, "the handler", started)
	server.Stop(time.Millisecond)
	if !returned.Load() {
		t.Error("Stop returned before the handler")
	}
}

func TestConnectionsAreBounded(t *testing.T) {
	server := startServer(t, "", withRaft, func(s *Server) { s.conns.limit = 1 })
	defer must(server.raft.Load().Dial(server.address, patience)).Close()
	held := must(server.raft.Load().Accept())
	if _, err := server.raft.Load().Dial(server.address, patience); err == nil {
		t.Error("a connection over the limit was accepted")
	}
	_ = held.Close()
	sendOverRaft(t, server, "there is room again")
}

func TestPoolReconnectsToARestartedServer(t *testing.T) {
	server := startServer(t, oldSecret)
	conn := connect(t, server.address, oldSecret)
	server.Stop(0)
	if err := call(t, conn, "hello"); status.Code(err) != codes.Unavailable || IsAuth(err) {
		t.Errorf("stopped server: %v", err)
	}
	serveOn(t, must(Listen(server.address, nil, false)), oldSecret)
	if err := call(t, conn, "hello", grpc.WaitForReady(true)); err != nil {
		t.Error(err)
	}
}

func TestFullPoolEvictsOnlyIdleConnections(t *testing.T) {
	a, b, c := startServer(t, "").address, startServer(t, "").address, startServer(t, "").address
	pool := NewPool(nil)
	defer pool.Close()
	pool.limit = 2
	busy, idle := must(pool.Conn(a)), must(pool.Conn(b))
	if err := errors.Join(call(t, busy, "hello"), call(t, must(pool.Conn(c)), "hello")); err != nil {
		t.Fatal(err)
	}
	if must(pool.Conn(a)) != busy || idle.GetState() != connectivity.Shutdown {
		t.Error("the wrong connection was evicted")
	}
	if _, err := pool.Conn(b); err == nil {
		t.Error("the pool grew past its limit")
	}
	pool.Close()
	if _, err := pool.Conn(a); !errors.Is(err, errPoolClosed) {
		t.Errorf("closed pool: %v", err)
	}
}

func TestPoolTakesIPv6(t *testing.T) {
	l, err := Listen("[::1]:0", nil, false)
	if err != nil {
		t.Skip("no IPv6 loopback:", err)
	}
	if err := call(t, connect(t, serveOn(t, l, oldSecret).address, oldSecret), "hello"); err != nil {
		t.Error(err)
	}
}
