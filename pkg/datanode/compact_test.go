package datanode

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/blockformat"
	"github.com/d3store/d3store/internal/base/extents"
	"github.com/d3store/d3store/pkg/codec"
)

func TestACompactionThatMeetsDamageCommitsNothing(t *testing.T) {
	c := newCluster(t)
	c.put("a", 1501)
	c.put("b", 900)
	list := slices.Concat(c.lookup("a").Extents, c.lookup("b").Extents)
	n, sources := c.nodes["n0"], len(c.liveStripes())
	for _, stage := range []compactionStage{stageRead, stageChosen, stageEncoded, stageSummed} {
		// Each buffer that passes is damaged in its turn. The rows' include parity and padding.
		for target := 0; ; target++ {
			buffers := 0
			err := n.compact(t.Context(), list, func(at compactionStage, data []byte) {
				if at != stage {
					return
				}
				if buffers == target {
					data[len(data)-1] ^= 1
				}
				buffers++
			})
			if err == nil || !strings.Contains(err.Error(), "checksums do not match, so nothing was committed") || len(c.liveStripes()) != sources {
				t.Fatalf("damage to buffer %d at stage %d: %v", target, stage, err)
			}
			if last := map[compactionStage]int{stageRead: 1, stageChosen: 3, stageEncoded: 5, stageSummed: 5}[stage]; target == last {
				break
			}
		}
	}
	c.check()
	must(t, c.compaction("a", "b")())
	if c.lookup("a").Extents[0].Stripe == list[0].Stripe {
		t.Error("a sound compaction moved nothing")
	}
	c.settle()
}

func TestACompactionRefusesAnExtentOutsideItsStripe(t *testing.T) {
	c := newCluster(t)
	list := []*api.Extent{{Stripe: c.put("a", 100).Id, Offset: 50, Length: 51}}
	_, err := service{Server: c.nodes["n0"].Server}.Compact(t.Context(), &api.CompactRequest{Node: "n0", Extents: list})
	wantReason(t, "an extent that is too long", err, api.Reason_REASON_INVALID)
}

// deal returns the record of a stripe that holds data, and shows each row to a check.
func deal(t *testing.T, id uint64, code codec.Code, cellBytes int64, data []byte, check *targetCheck) *api.Stripe {
	stripe := &api.Stripe{Id: id, Code: code.String(), CellBytes: cellBytes, Length: int64(len(data))}
	for range code.Blocks() {
		stripe.Blocks = append(stripe.Blocks, &api.Block{})
	}
	k := code.DataBlocks()
	for row := range slices.Chunk(data, k*int(cellBytes)) {
		width := (len(row) + k - 1) / k
		buffer := make([]byte, width*code.Blocks())
		copy(buffer, row)
		cells := slices.Collect(slices.Chunk(buffer, width))
		must(t, code.Encode(cells))
		must(t, check.addRow(stripe, code, cells, len(row)))
		for i, cell := range cells {
			stripe.Blocks[i].Crc32C = blockformat.CRC(stripe.Blocks[i].Crc32C, cell)
		}
	}
	return stripe
}

func TestACompactionsChecksumsAgreeForAnyGeometry(t *testing.T) {
	random := rand.NewChaCha8([32]byte{1})
	dice := rand.New(random)
	anyCode := func() codec.Code {
		code, err := codec.Parse([]string{"rs-1-1", "rs-2-1", "rs-6-3", "lrc-6-2-2"}[dice.IntN(4)])
		must(t, err)
		return code
	}
	for range 300 {
		var got bytes.Buffer
		read := &sourceCheck{to: &got}
		var all, want []byte
		for id := range uint64(3) {
			data := make([]byte, 1+dice.IntN(200))
			_, _ = random.Read(data)
			all = append(all, data...)
			read.stripes = append(read.stripes, deal(t, id, anyCode(), 1+dice.Int64N(16), data, &targetCheck{}))
			for at := dice.IntN(len(data)); at < len(data); at += dice.IntN(30) {
				length := min(1+dice.IntN(40), len(data)-at)
				read.extents = append(read.extents, &api.Extent{Stripe: id, Offset: int64(at), Length: int64(length)})
				want = append(want, data[at:at+length]...)
				at += length
			}
		}
		if !extents.Ordered(read.extents) {
			t.Fatalf("the test made %v", read.extents)
		}
		for piece := range slices.Chunk(all, 1+dice.IntN(100)) {
			_, err := read.Write(piece)
			must(t, err)
		}
		if !bytes.Equal(got.Bytes(), want) || len(read.stripes) > 0 {
			t.Fatalf("got %x, want %x, and %d stripes are unchecked", got.Bytes(), want, len(read.stripes))
		}
		var written targetCheck
		for data := range slices.Chunk(want, 1+dice.IntN(300)) {
			deal(t, 9, anyCode(), 1+dice.Int64N(16), data, &written)
		}
		must(t, written.verify(read.copied))
	}
}
