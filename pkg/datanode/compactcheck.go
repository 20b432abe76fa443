package datanode

import (
	"errors"
	"io"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/blockformat"
	"github.com/d3store/d3store/internal/base/crc"
	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/internal/base/stripeinfo"
	"github.com/d3store/d3store/pkg/codec"
)

// A compaction ties the CRCs that it commits to those that were on record before:
//
//	the sources' block CRCs ← pieces read → the copied bytes' CRC ← cells written → the new block CRCs
//
// Each piece and each cell is summed once, and that one CRC is joined into the sums on
// both of its sides. So there is no moment at which a byte can change and leave all
// three comparisons true.

// checksum is the CRC of a run of bytes, and its length.
type checksum struct {
	crc   uint32
	bytes int64
}

func checksumOf(data []byte) checksum { return checksum{blockformat.CRC(0, data), int64(len(data))} }

// extend adds the run that follows.
func (c *checksum) extend(next checksum) {
	c.crc = uint32(crc.Castagnoli.Join(uint64(c.crc), uint64(next.crc), next.bytes))
	c.bytes += next.bytes
}

// padTo adds zeros up to a length.
func (c *checksum) padTo(bytes int64) { c.extend(checksumOf(make([]byte, bytes-c.bytes))) }

func mismatchError(format string, args ...any) error {
	return fault.Errorf(api.Reason_REASON_BAD_BLOCK, "a compaction's checksums do not match, so nothing was committed and its sources are kept: "+
		format+"; if this happens again, test the node's memory and run `d3ctl fsck`", args...)
}

// sourceCheck takes all the bytes of the source stripes, checks them against their
// records, and passes on those of the extents.
type sourceCheck struct {
	to      io.Writer
	stripes []*api.Stripe // the first is being read
	extents []*api.Extent // Ordered; the first has not been passed on in full
	offset  int64         // in the first stripe
	blocks  []checksum    // of its data blocks so far
	copied  checksum      // of all that was passed on
}

func (c *sourceCheck) Write(data []byte) (int, error) {
	for rest := data; len(rest) > 0; {
		n, err := c.takePiece(rest)
		if err != nil {
			return len(data) - len(rest), err
		}
		rest = rest[n:]
	}
	return len(data), nil
}

// takePiece takes bytes up to the next edge of a cell or an extent, and returns how many.
func (c *sourceCheck) takePiece(data []byte) (int64, error) {
	if len(c.stripes) == 0 {
		return 0, errors.New("more bytes came than the stripes hold")
	}
	stripe := c.stripes[0]
	code, err := stripeinfo.CodeOf(stripe)
	if err != nil {
		return 0, err
	}
	if c.offset == 0 {
		c.blocks = make([]checksum, code.DataBlocks())
	}
	row := stripeinfo.Geometry(code, stripe).RowAt(c.offset)
	block := (c.offset - row.Start) / row.Width
	cellEnd := row.Start + min((block+1)*row.Width, row.Length)
	runEnd, inExtent := c.nextEdge()
	piece := data[:min(int64(len(data)), min(cellEnd, runEnd)-c.offset)]

	sum := checksumOf(piece)
	c.blocks[block].extend(sum)
	c.offset += sum.bytes
	if inExtent {
		c.copied.extend(sum)
		if c.offset == runEnd {
			c.extents = c.extents[1:]
		}
		if _, err := c.to.Write(piece); err != nil {
			return 0, err
		}
	}
	if c.offset < stripe.Length {
		return sum.bytes, nil
	}
	return sum.bytes, c.endStripe()
}

// nextEdge returns where the current extent ends. Between extents it returns where the gap
// ends.
func (c *sourceCheck) nextEdge() (offset int64, inExtent bool) {
	switch {
	case len(c.extents) == 0 || c.extents[0].Stripe != c.stripes[0].Id:
		return c.stripes[0].Length, false
	case c.offset < c.extents[0].Offset:
		return c.extents[0].Offset, false
	}
	return c.extents[0].Offset + c.extents[0].Length, true
}

// endStripe compares the CRCs of the first stripe's data blocks with its record, and moves
// on to the next stripe.
func (c *sourceCheck) endStripe() error {
	stripe := c.stripes[0]
	for index, sum := range c.blocks {
		sum.padTo(stripeinfo.BlockBytes(stripe))
		if sum.crc != stripe.Blocks[index].Crc32C {
			return mismatchError("block %d of stripe %s was read with another CRC than its record has", index, stripeinfo.FormatID(stripe.Id))
		}
	}
	c.stripes = c.stripes[1:]
	c.offset = 0
	return nil
}

// targetCheck works out, from the rows that are written, which CRCs the new stripes
// must have.
type targetCheck struct {
	stripes []*api.Stripe // as they will be committed
	blocks  [][]checksum  // of each stripe
	copied  checksum      // of the rows without their padding
	parity  [][]byte      // buffers that addRow reuses
}

// addRow sums one row, whose first length bytes are not padding. It encodes the
// parity afresh, so that damage to the parity that is written shows too.
func (c *targetCheck) addRow(stripe *api.Stripe, code codec.Code, cells [][]byte, length int) error {
	if len(c.stripes) == 0 || c.stripes[len(c.stripes)-1] != stripe {
		c.stripes = append(c.stripes, stripe)
		c.blocks = append(c.blocks, make([]checksum, len(cells)))
	}
	blocks := c.blocks[len(c.blocks)-1]
	k := code.DataBlocks()
	width := len(cells[0])
	if len(c.parity) != len(cells)-k || cap(c.parity[0]) < width {
		c.parity = make([][]byte, len(cells)-k)
		for i := range c.parity {
			c.parity[i] = make([]byte, width)
		}
	}
	encoded := append([][]byte(nil), cells[:k]...)
	for _, buffer := range c.parity {
		encoded = append(encoded, buffer[:width])
	}
	if err := code.Encode(encoded); err != nil {
		return err
	}
	for index, cell := range encoded {
		if index >= k {
			blocks[index].extend(checksumOf(cell))
			continue
		}
		unpadded := min(max(length-index*width, 0), width)
		sum := checksumOf(cell[:unpadded])
		c.copied.extend(sum)
		sum.padTo(int64(width))
		blocks[index].extend(sum)
	}
	return nil
}

// verify compares what was written with what was read, and with what will be committed.
func (c *targetCheck) verify(read checksum) error {
	if c.copied != read {
		return mismatchError("the bytes changed between the read and the write")
	}
	for i, stripe := range c.stripes {
		for index, block := range stripe.Blocks {
			if block.Crc32C != c.blocks[i][index].crc {
				return mismatchError("block %d of the new stripe %s changed while it was written", index, stripeinfo.FormatID(stripe.Id))
			}
		}
	}
	return nil
}
