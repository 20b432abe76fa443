package transport

import (
	"context"
	"errors"
	"io"
	"net"
	"testing"
	"testing/synctest"
	"time"
)

// acceptPipe returns what the layer accepts, and the caller's end of it.
func acceptPipe(t *testing.T) (accepted, caller net.Conn) {
	layer := (&Server{}).RaftLayer("meta1:7300")
	ours, caller := net.Pipe()
	t.Cleanup(func() { _ = errors.Join(layer.Close(), caller.Close()) })
	go func() { _ = layer.deliver(context.Background(), ours) }()
	accepted = must(layer.Accept())
	_ = accepted.SetDeadline(time.Now().Add(1000 * raftStallLimit))
	return accepted, caller
}

func TestARaftRequestMayBeSlowOrLateButNotStall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		accepted, caller := acceptPipe(t)
		go func() {
			for range 2 {
				time.Sleep(10 * raftStallLimit)
				for range 4 {
					time.Sleep(raftStallLimit / 2)
					_ = writeByte(caller, 1)
				}
				_, _ = readByte(caller)
			}
			_ = writeByte(caller, 1)
		}()
		request := make([]byte, 4)
		for range 2 {
			must(io.ReadFull(accepted, request))
			must(accepted.Write([]byte{1}))
		}
		began := time.Now()
		if n, err := io.ReadFull(accepted, request); n != 1 || err == nil || time.Since(began) != raftStallLimit {
			t.Errorf("a stalled request ended after %v with %d bytes and %v", time.Since(began), n, err)
		}
	})
}

func TestARaftWriteThatNobodyReadsFails(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		accepted, _ := acceptPipe(t)
		began := time.Now()
		if err := writeByte(accepted, 1); err == nil || time.Since(began) != raftStallLimit {
			t.Errorf("the write ended after %v with %v", time.Since(began), err)
		}
	})
}
