package testbed

import (
	"encoding/json"
	"io"
	"net"
	"slices"
	"time"

	"github.com/d3store/d3store/e2e/internal/rig"
)

const (
	sourceRole, sinkRole = "payload source", "payload sink"
	// The warm-up spends the bucket's burst and gets TCP past its slow start.
	warmUp, window = 400 * time.Millisecond, 400 * time.Millisecond
	windows        = 5
	// With less in flight than a link queues, nothing is dropped. After a drop,
	// bytes are held back and then seem to arrive faster than the link.
	sendBufferBytes = 192 << 10
)

// PayloadRate measures the bytes of TCP payload a second that go from the first
// rack to the second, as the links are shaped now. The bed should be idle.
func (b *Bed) PayloadRate() (rate float64) {
	b.tb.Helper()
	receiver := b.StartAgent(b.tb, "r1n0", sinkRole)
	receiver.Send(b.Host("r1n0").IP)
	var address string
	receiver.Receive(&address)
	b.StartAgent(b.tb, "r0n0", sourceRole).Send(address)
	receiver.Receive(&rate)
	return rate
}

func source(requests *json.Decoder, _ *json.Encoder) error {
	var address string
	if err := requests.Decode(&address); err != nil {
		return err
	}
	conn, err := net.DialTimeout("tcp", address, rig.Patience)
	if err != nil {
		return err
	}
	defer conn.Close()
	if err := conn.(*net.TCPConn).SetWriteBuffer(sendBufferBytes); err != nil {
		return err
	}
	data := make([]byte, 1<<20)
	for ended := conn.SetDeadline(time.Now().Add(rig.Patience)); ended == nil; {
		_, ended = conn.Write(data) // The sink hangs up when it has seen enough.
	}
	return nil
}

func sink(requests *json.Decoder, replies *json.Encoder) error {
	var ip string
	if err := requests.Decode(&ip); err != nil {
		return err
	}
	listener, err := net.Listen("tcp", net.JoinHostPort(ip, "0"))
	if err != nil {
		return err
	}
	defer listener.Close()
	if err := replies.Encode(listener.Addr().String()); err != nil {
		return err
	}
	conn, err := listener.Accept()
	if err != nil {
		return err
	}
	defer conn.Close()
	if _, err := rateOver(conn, warmUp); err != nil {
		return err
	}
	rates := make([]float64, windows)
	for i := range rates {
		if rates[i], err = rateOver(conn, window); err != nil {
			return err
		}
	}
	// A stall spoils one window and flatters the next, so take the median.
	slices.Sort(rates)
	return replies.Encode(rates[windows/2])
}

// rateOver times from one arrival to another, since bytes come in bursts.
func rateOver(r io.Reader, least time.Duration) (float64, error) {
	buffer, total, began := make([]byte, 4<<20), 0, time.Now()
	for {
		n, err := r.Read(buffer)
		total += n
		if elapsed := time.Since(began); err != nil || elapsed >= least {
			return float64(total) / elapsed.Seconds(), err
		}
	}
}
