package fastdeadline

import (
	"io"
	"net"
	"sync"
	"testing"
	"time"
)

const (
	speedUp = 100
	// hangUpTimeout bounds the wait for the server to drop a stalled client.
	hangUpTimeout = time.Minute
)

// Listener listens on loopback.
type Listener struct {
	*net.TCPListener
	closed chan struct{}
}

// Listen returns a listener for the server under test to serve and to close.
func Listen(t testing.TB) *Listener {
	t.Helper()
	l, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	return &Listener{TCPListener: l, closed: make(chan struct{}, 1)}
}

// Accept returns a connection with early deadlines. Its send buffer is small, so that a
// write to a client that does not read soon blocks.
func (l *Listener) Accept() (net.Conn, error) {
	c, err := l.AcceptTCP()
	if err != nil {
		return nil, err
	}
	_ = c.SetWriteBuffer(4096) // It fails only if the client has gone.
	return &conn{Conn: c, closed: sync.OnceFunc(func() { l.closed <- struct{}{} })}, nil
}

// Stall sends text and then does nothing more. It fails the test unless the server
// hangs up. Call it from one goroutine at a time.
func (l *Listener) Stall(t testing.TB, text string) {
	t.Helper()
	c, err := net.Dial("tcp", l.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	defer c.Close()
	_, _ = io.WriteString(c, text) // The server may have hung up already.
	select {
	case <-l.closed:
	case <-time.After(hangUpTimeout):
		t.Fatalf("the server keeps a client that stalled after %.100q", text)
	}
}

type conn struct {
	net.Conn
	closed func()
}

func sooner(deadline time.Time) time.Time {
	if deadline.IsZero() {
		return deadline
	}
	return time.Now().Add(time.Until(deadline) / speedUp)
}

func (c *conn) SetDeadline(t time.Time) error      { return c.Conn.SetDeadline(sooner(t)) }
func (c *conn) SetReadDeadline(t time.Time) error  { return c.Conn.SetReadDeadline(sooner(t)) }
func (c *conn) SetWriteDeadline(t time.Time) error { return c.Conn.SetWriteDeadline(sooner(t)) }

func (c *conn) Close() error {
	defer c.closed()
	return c.Conn.Close()
}
