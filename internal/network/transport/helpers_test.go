package transport

import (
	"bytes"
	"context"
	"log/slog"
	"net"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"
	"google.golang.org/grpc"
	"google.golang.org/protobuf/types/known/wrapperspb"
)

const (
	oldSecret   = "the-old-secret-of-the-test"
	newSecret   = "the-new-secret-of-the-test"
	otherSecret = "a-secret-of-another-cluster"
	echoMethod  = "/test.Echo/Echo"
	chunkBytes  = 256 << 10
	patience    = 20 * time.Second
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// transcript collects bytes from several goroutines.
type transcript struct {
	mu      sync.Mutex
	text    bytes.Buffer
	written chan struct{}
}

func newTranscript() *transcript { return &transcript{written: make(chan struct{}, 1)} }

func (r *transcript) Write(p []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	select {
	case r.written <- struct{}{}:
	default:
	}
	return r.text.Write(p)
}

func (r *transcript) String() string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.text.String()
}

// receive returns the next value from a channel, and fails the test if none comes in time.
func receive[T any](tb testing.TB, what string, c <-chan T) T {
	tb.Helper()
	select {
	case value := <-c:
		return value
	case <-time.After(patience):
		tb.Fatalf("gave up waiting for %s", what)
		panic("unreachable")
	}
}

func echo(_ any, stream grpc.ServerStream) error {
	payload := &Payload{Data: make([]byte, chunkBytes)}
	for stream.RecvMsg(payload) == nil {
		if err := stream.SendMsg(payload); err != nil {
			return err
		}
	}
	return stream.Context().Err()
}

type testServer struct {
	*Server
	address string
	logged  *transcript
}

// startServer serves echo on loopback. Each setup runs before Serve.
func startServer(tb testing.TB, secrets string, setups ...func(*Server)) testServer {
	tb.Helper()
	return serveOn(tb, must(Listen("127.0.0.1:0", nil, false)), secrets, setups...)
}

func serveOn(tb testing.TB, l net.Listener, secrets string, setups ...func(*Server)) testServer {
	tb.Helper()
	logged := newTranscript()
	s := NewServer(l, must(ParseSecrets(secrets)), slog.New(slog.NewTextHandler(logged, nil)))
	register(s, "Echo", echo)
	for _, setup := range setups {
		setup(s)
	}
	served := make(chan error, 1)
	go func() { served <- s.Serve() }()
	tb.Cleanup(func() {
		s.Stop(0)
		if err := receive(tb, "Serve to return", served); err != nil {
			tb.Error(err)
		}
	})
	return testServer{Server: s, address: l.Addr().String(), logged: logged}
}

func register(r grpc.ServiceRegistrar, name string, handler grpc.StreamHandler) {
	r.RegisterService(&grpc.ServiceDesc{
		ServiceName: "test." + name,
		Streams:     []grpc.StreamDesc{{StreamName: name, Handler: handler, ClientStreams: true, ServerStreams: true}},
	}, nil)
}

func connect(tb testing.TB, address, secrets string) *grpc.ClientConn {
	tb.Helper()
	pool := NewPool(must(ParseSecrets(secrets)))
	tb.Cleanup(pool.Close)
	return must(pool.Conn(address))
}

func openStream(tb testing.TB, conn *grpc.ClientConn, method string) (grpc.ClientStream, error) {
	tb.Helper()
	return conn.NewStream(tb.Context(), &grpc.StreamDesc{ClientStreams: true, ServerStreams: true}, method)
}

// call has text echoed, as a plain protobuf message.
func call(t *testing.T, conn *grpc.ClientConn, text string, opts ...grpc.CallOption) error {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	var reply wrapperspb.BytesValue
	err := conn.Invoke(ctx, echoMethod, wrapperspb.Bytes([]byte(text)), &reply, opts...)
	if err == nil && string(reply.GetValue()) != text {
		t.Errorf("sent %d bytes, and %d different ones came back", len(text), len(reply.GetValue()))
	}
	return err
}
