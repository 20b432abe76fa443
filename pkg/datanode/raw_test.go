package datanode

import (
	"bytes"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/blockformat"
	"github.com/d3store/d3store/internal/base/stripeinfo"
	"github.com/d3store/d3store/internal/network/blockio"
)

// The real file system, since only there does the kernel do the sending.
func TestLongReadsGoRawAndStillCatchRot(t *testing.T) {
	f, dir := newFakeLeader(t), t.TempDir()
	server, err := Start(t.Context(), Config{ID: "a", Rack: "r", Dirs: []string{dir}, Meta: []string{f.address}, Listen: "127.0.0.1:0"})
	must(t, err)
	t.Cleanup(func() { must(t, server.Close()) })
	const size, chunk = 3<<20 + 777, blockformat.ChunkBytes
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	b := block{&api.Expected{Copy: &api.Copy{Stripe: 1, Index: 2}, Length: size, Crc32C: blockformat.CRC(0, data)}, data}
	(&node{Server: server, f: f}).hold(b)

	// read returns what came before any error.
	read := func(addressee string, from, to, step int64) (got []byte, err error) {
		request := &api.CombineRequest{Vertex: stripeinfo.Single(addressee, b.Expected), Offset: from, Length: to - from}
		stream := blockio.Open(t.Context(), f.pool, server.address, request)
		defer stream.Close()
		for at := from; at < to; at += step {
			piece := make([]byte, min(step, to-at))
			if err := stream.Read(piece); err != nil {
				return got, err
			}
			got = append(got, piece...)
		}
		return got, nil
	}
	for _, c := range []struct{ from, to, step, raw int64 }{
		{0, size, size, 1}, {chunk, size, 100_001, 1}, {3 * chunk, 30 * chunk, blockformat.FrameBytes, 1},
		{1, size, size, 0}, {0, size - 1, size, 0}, {0, chunk, size, 0},
	} {
		before := server.rawReads.Load()
		got, err := read("a", c.from, c.to, c.step)
		if raw := server.rawReads.Load() - before; err != nil || !bytes.Equal(got, data[c.from:c.to]) || raw != c.raw {
			t.Errorf("%+v: %d bytes in %d raw reads: %v", c, len(got), raw, err)
		}
	}
	_, err = read("another", 0, size, size)
	wantReason(t, "sent to another node", err, api.Reason_REASON_NO_NODE)

	files, err := filepath.Glob(filepath.Join(dir, "blocks", "*", "*"))
	must(t, err)
	stored, err := os.ReadFile(files[0])
	must(t, err)
	stored[2<<20+100] ^= 1
	must(t, os.WriteFile(files[0], stored, 0o600))
	got, err := read("a", 0, size, blockformat.FrameBytes)
	wantReason(t, "a rotten chunk", err, api.Reason_REASON_BAD_BLOCK)
	if !bytes.Equal(got, data[:2<<20]) {
		t.Errorf("%d bytes came before the rotten chunk, or wrong ones", len(got))
	}
	if finding := <-f.reports; finding.Expected.Copy.Index != 2 {
		t.Errorf("reported %v", finding)
	}
}
