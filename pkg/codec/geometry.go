package codec

// Geometry says where a stripe's bytes lie in its blocks. They are dealt to the
// data blocks a row of cells at a time. A last row that is not full has cells
// just wide enough to hold it, and is padded with zeros.
//
// DataBlocks and CellBytes must be positive, and Length must not be negative.
type Geometry struct {
	DataBlocks int
	CellBytes  int64
	Length     int64 // of the stripe, without padding
}

// Row is one cell of every block. Stripe byte Start+i lies in data block
// i/Width, at offset BlockOffset + i%Width.
type Row struct {
	Start       int64 // offset in the stripe of the row's first byte
	Length      int64 // stripe bytes in the row, without padding
	BlockOffset int64 // offset of the row's cell in each block
	Width       int64 // bytes in each cell
}

// BlockBytes returns the length that every block of the stripe has.
func (g Geometry) BlockBytes() int64 { return divideUp(g.Length, int64(g.DataBlocks)) }

// Rows returns the number of rows.
func (g Geometry) Rows() int64 { return divideUp(g.Length, g.rowBytes()) }

// RowAt returns the row that holds a byte of the stripe. For an offset outside
// the stripe it returns an empty row at the stripe's end.
func (g Geometry) RowAt(stripeOffset int64) Row {
	if stripeOffset < 0 || stripeOffset >= g.Length {
		return Row{Start: g.Length, BlockOffset: g.BlockBytes()}
	}
	index := stripeOffset / g.rowBytes()
	start := index * g.rowBytes()
	length := min(g.rowBytes(), g.Length-start)
	return Row{
		Start:       start,
		Length:      length,
		BlockOffset: index * g.CellBytes,
		Width:       divideUp(length, int64(g.DataBlocks)),
	}
}

func (g Geometry) rowBytes() int64 { return int64(g.DataBlocks) * g.CellBytes }

func divideUp(n, by int64) int64 {
	if n <= 0 {
		return 0
	}
	return (n-1)/by + 1
}
