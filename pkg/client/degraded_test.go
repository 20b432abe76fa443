package client_test

import (
	"bytes"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/pkg/client"
)

// relay stands between a client and a datanode, and counts what the node sends.
type relay struct {
	bytes   atomic.Int64
	trickle atomic.Bool
	// hangUpAfter, unless it is 0, is the most bytes that one connection carries.
	hangUpAfter atomic.Int64
}

func (r *relay) pass(to io.Writer, from io.Reader) {
	if most := r.hangUpAfter.Load(); most > 0 {
		from = io.LimitReader(from, most)
	}
	for {
		limit := int64(32 << 10)
		if r.trickle.Load() {
			limit = 1
			time.Sleep(10 * time.Millisecond) // This is the slowness under test.
		}
		buffer := make([]byte, limit)
		n, err := from.Read(buffer)
		r.bytes.Add(int64(n))
		if _, writeErr := to.Write(buffer[:n]); err != nil || writeErr != nil {
			return
		}
	}
}

// relayed returns a handle that reaches every node through a relay.
func relayed(t *testing.T, s store, key string) (*client.Handle, map[string]*relay) {
	c, err := client.New(client.Config{Meta: s.cluster.Meta()})
	must(t, err)
	var running sync.WaitGroup
	t.Cleanup(running.Wait)
	t.Cleanup(func() { must(t, c.Close()) })
	handle, err := c.Open(t.Context(), "b", key)
	must(t, err)
	relays := map[string]*relay{}
	for _, node := range handle.Nodes() {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		must(t, err)
		t.Cleanup(func() { _ = listener.Close() })
		r, address := &relay{}, node.Address
		relays[node.Id], node.Address = r, listener.Addr().String()
		running.Go(func() {
			for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
				far, err := net.Dial("tcp", address)
				if err != nil {
					_ = near.Close()
					continue
				}
				running.Go(func() { _, _ = io.Copy(far, near); _ = far.Close() })
				running.Go(func() { r.pass(near, far); _ = near.Close() })
			}
		})
	}
	return handle, relays
}

func TestDegradedReadsBringNoMoreToTheClient(t *testing.T) {
	t.Parallel()
	s := start(t, "rs-6-3", 3, 3, 3)
	data := noise(6 * blockSize)
	_, stripes := s.put(t, "k", bytes.NewReader(data))
	lost := stripes[0].Blocks[1].Node
	_, err := s.admin.FailNodes(t.Context(), &api.FailNodesRequest{Ids: []string{lost}})
	must(t, err)
	must(t, s.cluster.StopNode(lost))
	for _, r := range [][2]int{{0, len(data)}, {cell + 5, 100_000}, {cell / 2, 2 * cell}, {cell, 11 * cell}} {
		handle, relays := relayed(t, s, "k")
		handle.WaitForSlowNodes() // On a busy machine any node is slow, and reading around one costs bytes.
		expectRange(t, handle, data, r[0], r[1])
		var received int64
		for _, r := range relays {
			received += r.bytes.Load()
		}
		if received < int64(r[1]) || received > int64(r[1])*102/100 {
			t.Errorf("%d bytes came for a range of %d at %d", received, r[1], r[0])
		}
	}
}

// The slow node would need an hour for one cell, and trips no timeout of gRPC's.
func TestASlowNodeIsReadAround(t *testing.T) {
	t.Parallel()
	s := start(t, "rs-3-2", 2, 2, 2)
	data := noise(3 * blockSize)
	_, stripes := s.put(t, "k", bytes.NewReader(data))
	for _, length := range []int{len(data), 100_000} {
		handle, relays := relayed(t, s, "k")
		expectRange(t, handle, data, 0, 1) // It connects while the node is still quick.
		relays[stripes[0].Blocks[0].Node].trickle.Store(true)
		expectRange(t, handle, data, 0, length)
		if !handle.Avoids(stripes[0].Blocks[0].Node) {
			t.Error("the client did not give up on the slow node")
		}
	}
}

// That is how a reader that keeps pausing finds its streams.
func TestAReadOutlastsAnyNumberOfBreaksWhileItGetsOn(t *testing.T) {
	t.Parallel()
	s := start(t, "rs-2-1", 1, 1, 1)
	_, err := s.admin.ApplyLayout(t.Context(), &api.ApplyLayoutRequest{BlockBytes: 24 * cell})
	must(t, err)
	data := noise(48 * cell)
	s.put(t, "k", bytes.NewReader(data))
	handle, relays := relayed(t, s, "k")
	handle.KeepNodes(s.cluster.Meta())
	for _, r := range relays {
		r.hangUpAfter.Store(3 * cell)
	}
	expectRange(t, handle, data, 0, len(data))
}
