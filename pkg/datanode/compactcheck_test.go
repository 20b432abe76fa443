package datanode

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/blockformat"
	"github.com/d3store/d3store/internal/base/extents"
	"github.com/d3store/d3store/pkg/codec"
)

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
	rng := rand.New(random)
	anyCode := func() codec.Code {
		code, err := codec.Parse([]string{"rs-1-1", "rs-2-1", "rs-6-3", "lrc-6-2-2"}[rng.IntN(4)])
		must(t, err)
		return code
	}
	for range 300 {
		var got bytes.Buffer
		read := &sourceCheck{to: &got}
		var all, want []byte
		for id := range uint64(3) {
			data := make([]byte, 1+rng.IntN(200))
			_, _ = random.Read(data)
			all = append(all, data...)
			read.stripes = append(read.stripes, deal(t, id, anyCode(), 1+rng.Int64N(16), data, &targetCheck{}))
			for at := rng.IntN(len(data)); at < len(data); at += rng.IntN(30) {
				length := min(1+rng.IntN(40), len(data)-at)
				read.extents = append(read.extents, &api.Extent{Stripe: id, Offset: int64(at), Length: int64(length)})
				want = append(want, data[at:at+length]...)
				at += length
			}
		}
		if !extents.Ordered(read.extents) {
			t.Fatalf("the test made %v", read.extents)
		}
		for piece := range slices.Chunk(all, 1+rng.IntN(100)) {
			_, err := read.Write(piece)
			must(t, err)
		}
		if !bytes.Equal(got.Bytes(), want) || len(read.stripes) > 0 {
			t.Fatalf("got %x, want %x, and %d stripes are unchecked", got.Bytes(), want, len(read.stripes))
		}
		var written targetCheck
		for data := range slices.Chunk(want, 1+rng.IntN(300)) {
			deal(t, 9, anyCode(), 1+rng.Int64N(16), data, &written)
		}
		must(t, written.verify(read.copied))
	}
}
