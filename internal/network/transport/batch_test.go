package transport

import (
	"bytes"
	"io"
	"math/rand/v2"
	"net"
	"testing"
)

// choppy hands out its bytes in pieces of random length.
type choppy struct {
	net.Conn
	wire bytes.Buffer
	rng  *rand.Rand
}

func (c *choppy) Write(p []byte) (int, error) { return c.wire.Write(p) }

func (c *choppy) Read(p []byte) (int, error) {
	return c.wire.Read(p[:min(len(p), 1+c.rng.IntN(1<<c.rng.IntN(18)))])
}

func TestBatchesSurviveAnyCutOfTheWire(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	conn := &batchedConn{Conn: &choppy{rng: rng}, lowWaterMark: 1}
	var want []byte
	for range 500 {
		batch := make([]byte, rng.IntN(1<<rng.IntN(18)))
		for i := range batch {
			batch[i] = byte(rng.Uint32())
		}
		if _, err := conn.Write(batch); err != nil {
			t.Fatal(err)
		}
		want = append(want, batch...)
	}
	if got, err := io.ReadAll(conn); err != nil || !bytes.Equal(got, want) {
		t.Fatalf("read %d of %d bytes, equal %v, error %v", len(got), len(want), bytes.Equal(got, want), err)
	}
}
