package blockio

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/blockformat"
	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/internal/base/stripeinfo"
	"github.com/d3store/d3store/internal/network/transport"
)

const testBlockBytes = 2 * minRawBytes

// fakeNode is a datanode that has one block, and can be told to misbehave.
type fakeNode struct {
	api.UnimplementedDatanodeServer
	block []byte
	// These are offsets in the block, or 0 for never.
	flipRawAt, flipMessageAt, endAt int64
	full                            bool

	address  string
	pool     *transport.Pool
	combines chan *api.CombineRequest
	written  chan []byte
}

func (n *fakeNode) start(t *testing.T) *fakeNode {
	t.Parallel()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	n.block = make([]byte, testBlockBytes)
	_, _ = rand.NewChaCha8([32]byte{}).Read(n.block)
	n.address = listener.Addr().String()
	n.combines = make(chan *api.CombineRequest, 1)
	n.written = make(chan []byte, 1)
	server := transport.NewServer(listener, nil, slog.New(slog.DiscardHandler))
	api.RegisterDatanodeServer(server, n)
	go n.serveOneRawRead(server.RawListener())
	go func() { _ = server.Serve() }()
	t.Cleanup(func() { server.Stop(0) })
	n.pool = transport.NewPool(nil)
	t.Cleanup(n.pool.Close)
	return n
}

func (n *fakeNode) withFlip(at int64) []byte {
	block := bytes.Clone(n.block)
	if at != 0 {
		block[at] ^= 1
	}
	return block
}

func (n *fakeNode) serveOneRawRead(listener net.Listener) {
	conn, err := listener.Accept()
	if err != nil {
		return
	}
	defer conn.Close()
	request, err := ReadRawRequest(conn)
	if err != nil {
		return
	}
	end := request.Offset + request.Length
	var table []byte
	for at := request.Offset; at < end; at += blockformat.ChunkBytes {
		table = binary.BigEndian.AppendUint32(table, blockformat.CRC(blockformat.ChunkSeed(1, 0, at), n.block[at:at+blockformat.ChunkBytes]))
	}
	_, _ = conn.Write(append(table, n.withFlip(n.flipRawAt)[request.Offset:end]...))
}

func (n *fakeNode) Combine(request *api.CombineRequest, stream grpc.ServerStreamingServer[api.CombineResponse]) error {
	n.combines <- request
	sent := n.withFlip(n.flipMessageAt)
	end := request.Offset + request.Length
	if n.endAt != 0 {
		end = n.endAt
	}
	var crc uint32
	for at := request.Offset; at < end; at += blockformat.FrameBytes {
		to := min(at+blockformat.FrameBytes, end)
		crc = blockformat.CRC(crc, n.block[at:to])
		if err := stream.Send(&api.CombineResponse{Data: sent[at:to], Crc32C: crc}); err != nil {
			return err
		}
	}
	return nil
}

func (n *fakeNode) WriteBlock(stream grpc.ClientStreamingServer[api.WriteBlockRequest, api.WriteBlockResponse]) error {
	if n.full {
		return fault.Errorf(api.Reason_REASON_FULL, "no room")
	}
	var block []byte
	for {
		request, err := stream.Recv()
		if err != nil {
			return err
		}
		block = append(block, request.Data...)
		if request.End {
			n.written <- block
			return stream.SendAndClose(&api.WriteBlockResponse{Disk: 7})
		}
	}
}

// Rebuild reports progress, and finishes on the disk whose number is the next pace that it hears.
func (n *fakeNode) Rebuild(stream grpc.BidiStreamingServer[api.RebuildRequest, api.RebuildResponse]) error {
	if _, err := stream.Recv(); err != nil {
		return err
	}
	if err := stream.Send(&api.RebuildResponse{Received: []int64{100}}); err != nil {
		return err
	}
	paced, err := stream.Recv()
	if err != nil {
		return err
	}
	return stream.Send(&api.RebuildResponse{Received: []int64{100}, Disks: []uint64{uint64(paced.Pace)}})
}

func plainRead(offset, length int64) *api.CombineRequest {
	block := &api.Expected{Copy: &api.Copy{Stripe: 1}, Length: testBlockBytes}
	return &api.CombineRequest{Vertex: stripeinfo.Single("n1", block), Offset: offset, Length: length}
}

// read returns the bytes that came before any error, asking for a few at a time.
func (n *fakeNode) read(t *testing.T, offset, length int64, atATime int) ([]byte, error) {
	stream := Open(t.Context(), n.pool, n.address, plainRead(offset, length))
	defer stream.Close()
	got := make([]byte, length)
	read := 0
	for piece := range slices.Chunk(got, atATime) {
		if err := stream.Read(piece); err != nil {
			return got[:read], err
		}
		read += len(piece)
	}
	return got, nil
}

func TestALongReadIsRaw(t *testing.T) {
	n := (&fakeNode{}).start(t)
	got, err := n.read(t, 0, testBlockBytes, 100_000)
	if err != nil || !bytes.Equal(got, n.block) || len(n.combines) != 0 {
		t.Errorf("read %d bytes with %d calls of Combine: %v", len(got), len(n.combines), err)
	}
}

func TestARawReadThatFailsItsChecksumGoesOnByCombine(t *testing.T) {
	n := (&fakeNode{flipRawAt: blockformat.FrameBytes + 5}).start(t)
	got, err := n.read(t, 0, testBlockBytes, blockformat.FrameBytes)
	if err != nil || !bytes.Equal(got, n.block) {
		t.Fatalf("read %d bytes: %v", len(got), err)
	}
	if rest := <-n.combines; rest.Offset != blockformat.FrameBytes {
		t.Errorf("it asked again from byte %d", rest.Offset)
	}
}

func TestNoByteOfAChangedMessageIsReturned(t *testing.T) {
	n := (&fakeNode{flipMessageAt: blockformat.FrameBytes + 5}).start(t)
	got, err := n.read(t, 1, minRawBytes, 1024)
	if err == nil || !strings.Contains(err.Error(), "n1") || !bytes.Equal(got, n.block[1:1+blockformat.FrameBytes]) {
		t.Errorf("read %d bytes: %v", len(got), err)
	}
}

func TestAStreamThatEndsEarlyFails(t *testing.T) {
	n := (&fakeNode{endAt: 10}).start(t)
	if _, err := n.read(t, 0, 20, 20); !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("got %v", err)
	}
}

func TestOnlyLongPlainReadsOfWholeChunksAreRaw(t *testing.T) {
	for name, change := range map[string]func(*api.CombineRequest){
		"short":            func(r *api.CombineRequest) { r.Length -= blockformat.ChunkBytes },
		"starts mid-chunk": func(r *api.CombineRequest) { r.Offset = 1 },
		"ends mid-chunk":   func(r *api.CombineRequest) { r.Length++ },
		"before the block": func(r *api.CombineRequest) { r.Offset = -blockformat.ChunkBytes },
		"past the block":   func(r *api.CombineRequest) { r.Offset = testBlockBytes },
		"repair":           func(r *api.CombineRequest) { r.Background = true },
		"a multiple":       func(r *api.CombineRequest) { r.Vertex.Rows = [][]byte{{2}} },
		"no vertex":        func(r *api.CombineRequest) { r.Vertex = nil },
	} {
		request := plainRead(0, minRawBytes)
		before := suitsRaw(request)
		change(request)
		if !before || suitsRaw(request) {
			t.Errorf("%s: raw before is %v, and after %v", name, before, suitsRaw(request))
		}
	}
}

func (n *fakeNode) upload(t *testing.T) (disk uint64, err error) {
	u, err := StartUpload(t.Context(), n.pool, &api.Node{Id: "n1", Address: n.address}, &api.Copy{Stripe: 1})
	if err != nil {
		return 0, err
	}
	defer u.Close()
	var crc uint32
	for frame := range slices.Chunk(n.block, blockformat.FrameBytes) {
		crc = blockformat.CRC(crc, frame)
		if err := u.Write(frame, crc); err != nil {
			return 0, err
		}
		if err := u.KeepAlive(); err != nil {
			return 0, err
		}
	}
	return u.Finish(crc)
}

func TestAnUploadSendsTheBlockAndReturnsItsDisk(t *testing.T) {
	n := (&fakeNode{}).start(t)
	if disk, err := n.upload(t); err != nil || disk != 7 || !bytes.Equal(<-n.written, n.block) {
		t.Errorf("got disk %d: %v", disk, err)
	}
}

func TestARefusedUploadGivesTheNodesReason(t *testing.T) {
	n := (&fakeNode{full: true}).start(t)
	if _, err := n.upload(t); fault.Reason(err) != api.Reason_REASON_FULL || err.Error() != "write to n1: no room" {
		t.Errorf("got %v", err)
	}
}

func TestARebuildReportsProgressAndTakesANewPace(t *testing.T) {
	n := (&fakeNode{}).start(t)
	request := &api.RebuildRequest{Root: &api.Vertex{Node: "n1"}, Keeps: []*api.Expected{{}}}
	disks, err := Rebuild(t.Context(), n.pool, n.address, request, func(received []int64) int64 { return 2 * received[0] })
	if err != nil || !slices.Equal(disks, []uint64{200}) {
		t.Errorf("got %v: %v", disks, err)
	}
}

func TestAStepThatMakesNoProgressEndsTheStream(t *testing.T) {
	w := newWatchdog(t.Context())
	defer w.Close()
	err := w.step(time.Millisecond, func() error { <-w.ctx.Done(); return context.Canceled })
	if err == nil || err.Error() != "no progress for 1ms" {
		t.Errorf("got %v", err)
	}
}

func TestTheReaderNearestToAStallNamesIt(t *testing.T) {
	leaf := &api.Vertex{Node: "leaf"}
	if sum := (&api.Vertex{Children: []*api.Vertex{leaf}}); stallLimit(sum) <= stallLimit(leaf) {
		t.Error("a sum's reader gives up no later than the sum itself")
	}
	err := fault.CausedBy("sum", fmt.Errorf("read from sum: %w", fault.CausedBy("leaf", errors.New("no progress"))))
	if fault.NodeAtFault(err) != "leaf" || err.Error() != "read from sum: no progress" {
		t.Errorf("%q blames %q", err, fault.NodeAtFault(err))
	}
}
