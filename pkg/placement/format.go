package placement

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"math"
	"math/bits"
	"slices"

	"github.com/d3store/d3store/pkg/codec"
)

// The stored format is set out in docs/placement.md.
const (
	magic         = "D3LY"
	formatVersion = 1

	kindArrays   = 1
	kindTable    = 2
	kindBaseline = 3
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// MarshalBinary returns the layout in its stored form.
func (l *Layout) MarshalBinary() ([]byte, error) {
	spec := l.spec
	e := &encoder{data: []byte(magic)}
	e.number(formatVersion)
	e.text(spec.code.String())
	e.text(string(l.method))
	e.number(spec.limit)
	e.number(spec.racks())
	for rack := range spec.racks() {
		e.text(spec.nodes[spec.start[rack]].Rack)
		e.number(spec.rackSize(rack))
		for _, node := range spec.nodes[spec.start[rack]:spec.start[rack+1]] {
			e.text(node.ID)
			e.data = binary.AppendUvarint(e.data, uint64(node.Capacity))
		}
	}
	l.scheme.encode(e)
	return binary.LittleEndian.AppendUint32(e.data, crc32.Checksum(e.data, castagnoli)), nil
}

// Unmarshal loads what [Layout.MarshalBinary] returned. It refuses a newer
// format, and anything that is damaged or would break the rack rule.
func Unmarshal(data []byte) (*Layout, error) {
	if len(data) <= len(magic)+crc32.Size || string(data[:len(magic)]) != magic {
		return nil, errors.New("the data is not a stored layout")
	}
	body, sum := data[:len(data)-crc32.Size], data[len(data)-crc32.Size:]
	d := &decoder{data: body[len(magic):]}
	version := d.number(1, math.MaxInt32)
	if version > formatVersion {
		return nil, fmt.Errorf("the layout is stored in format version %d, but this release reads only up to version %d; upgrade d3store", version, formatVersion)
	}
	d.require(crc32.Checksum(body, castagnoli) == binary.LittleEndian.Uint32(sum), "wrong checksum")
	l := d.layout()
	d.require(len(d.data) == 0, "bytes left over")
	if d.err != nil {
		return nil, fmt.Errorf("the stored layout is damaged: %w", d.err)
	}
	return l, nil
}

func (d *decoder) layout() *Layout {
	code, err := codec.Parse(d.text())
	d.fail(err)
	method, err := ParseMethod(d.text())
	d.fail(err)
	limit := d.number(1, maxBlocks)
	var nodes []Node
	for range d.number(1, maxRacks) {
		rack := d.text()
		for range d.number(1, int64(maxNodes-len(nodes))) {
			nodes = append(nodes, Node{ID: d.text(), Rack: rack, Capacity: d.wide(0, math.MaxInt64)})
		}
	}
	t, err := indexTopology(nodes)
	d.fail(err)
	if d.err != nil {
		return nil
	}
	spec := layoutSpec{topology: t, code: code, blocks: code.Blocks(), limit: limit}
	d.require(limit <= spec.blocks && t.blocksThatFit(limit) >= spec.blocks, "the nodes cannot hold a stripe")
	l := &Layout{spec: spec, method: method}
	switch kind := d.number(kindArrays, kindBaseline); {
	case !d.require((kind == kindBaseline) == (method != D3), "the contents do not match the method"):
	case kind == kindArrays:
		l.scheme = d.arrays(spec)
	case kind == kindTable:
		l.scheme = d.table(spec)
	default:
		l.scheme = &baselineLayout{spec: spec, method: method, owners: unpack[uint16](d, len(nodes))}
	}
	return l
}

func (l *baselineLayout) encode(e *encoder) {
	e.number(kindBaseline)
	pack(e, l.owners, len(l.spec.nodes))
}

func (a *arrays) encode(e *encoder) {
	e.number(kindArrays)
	pack(e, a.group, maxBlocks)
	pack(e, a.column, maxBlocks)
	pack(e, a.offset, maxBlocks)
	pack(e, a.rackArray, a.r)
	pack(e, a.nodeArray, a.n)
	pack(e, a.order, len(a.order))
}

func (d *decoder) arrays(spec layoutSpec) *arrays {
	a := &arrays{r: spec.racks(), n: spec.rackSize(0)}
	batches := (a.r - 1) * a.n * a.n
	a.group = unpack[uint16](d, maxBlocks)
	a.column = unpack[uint16](d, maxBlocks)
	a.offset = unpack[uint16](d, maxBlocks)
	a.rackArray = unpack[uint16](d, a.r)
	a.nodeArray = unpack[uint16](d, a.n)
	a.order = unpack[uint32](d, batches)
	if !d.require(len(a.group) == spec.blocks && len(a.column) == spec.blocks && len(a.offset) == spec.blocks, "the groups do not match the code") {
		return nil
	}
	a.groups = int(slices.Max(a.group)) + 1
	a.columns = int(slices.Max(a.column)) + 1
	if !d.require(spec.sameRackSizes() && len(a.order) == batches && len(a.nodeArray) == a.n*a.n*a.columns &&
		len(a.rackArray) == a.r*(a.r-1)*(a.groups+1), "the arrays do not match the racks") {
		return nil
	}
	// If no row of the rack array repeats a rack, and a group reads one column
	// of the node array, then every row is legal just when the first is.
	for racks := range slices.Chunk(a.rackArray, a.groups+1) {
		for i, rack := range racks {
			d.require(!slices.Contains(racks[:i], rack), "a stripe has two groups in one rack")
		}
	}
	for index, group := range a.group {
		d.require(a.column[index] == a.column[slices.Index(a.group, group)], "a group reads two columns")
	}
	first := a.row(0)
	d.checkRow(spec, &first)
	return a
}

func (t *table) encode(e *encoder) {
	e.number(kindTable)
	e.number(t.turns)
	pack(e, t.cells, t.nodes)
	// Adding one wraps none round to zero, so it costs no extra bits.
	spares := slices.Clone(t.spares)
	for i := range spares {
		spares[i]++
	}
	pack(e, spares, t.racks+1)
	pack(e, t.biases, t.blocks+2)
}

func (d *decoder) table(spec layoutSpec) *table {
	t := &table{blocks: spec.blocks, nodes: len(spec.nodes), racks: spec.racks(), turns: d.number(1, maxRacks)}
	t.cells = unpack[uint16](d, t.nodes)
	t.spares = unpack[uint16](d, t.racks+1)
	t.biases = unpack[uint16](d, t.blocks+2)
	rows := len(t.spares)
	if !d.require(len(t.cells) == rows*spec.blocks && len(t.biases) == rows && rows <= math.MaxInt32/max(1, t.turns) &&
		(t.turns == 1 || t.turns == spec.racks() && spec.sameRackSizes()), "the table does not match the racks") {
		return nil
	}
	for i := range rows {
		t.spares[i]--
		r := row{spare: t.spares[i]}
		copy(r.nodes[:], t.cells[i*spec.blocks:][:spec.blocks])
		d.checkRow(spec, &r)
	}
	return t
}

func (d *decoder) checkRow(spec layoutSpec, r *row) {
	if !d.require(spec.legal(r), "a stripe breaks the rack rule") {
		return
	}
	s, racks := spec.shapeOf(r)
	d.require(!s.spare && r.spare == none || int(r.spare) < spec.racks() && !slices.Contains(racks[:s.groups], r.spare),
		"a stripe has the wrong spare rack")
}

type encoder struct{ data []byte }

func (e *encoder) number(n int) { e.data = binary.AppendUvarint(e.data, uint64(n)) }

func (e *encoder) text(s string) {
	e.number(len(s))
	e.data = append(e.data, s...)
}

// width is the number of bits in which a value below bound is stored.
func width(bound int) int { return max(1, bits.Len(uint(bound-1))) }

// pack writes a count and then the values, lowest bit first.
func pack[T uint16 | uint32](e *encoder, values []T, bound int) {
	e.number(len(values))
	pending := uint64(0)
	held := 0
	for _, value := range values {
		pending |= uint64(value) << held
		held += width(bound)
		for held >= 8 {
			e.data = append(e.data, byte(pending))
			held -= 8
			pending >>= 8
		}
	}
	if held > 0 {
		e.data = append(e.data, byte(pending))
	}
}

// decoder reads a stored layout. It keeps its first error, and from then on returns zeros.
type decoder struct {
	data []byte
	err  error
}

func (d *decoder) fail(err error) {
	if d.err == nil {
		d.err = err
	}
}

// require reports whether this check and all before it passed.
func (d *decoder) require(ok bool, problem string) bool {
	if !ok {
		d.fail(errors.New(problem))
	}
	return d.err == nil
}

func (d *decoder) wide(least, most int64) int64 {
	value, size := binary.Uvarint(d.data)
	if !d.require(size > 0 && value >= uint64(least) && value <= uint64(most), "a number is missing or out of range") {
		return 0
	}
	d.data = d.data[size:]
	return int64(value)
}

func (d *decoder) number(least, most int64) int { return int(d.wide(least, min(most, math.MaxInt32))) }

func (d *decoder) take(size int64) []byte {
	if !d.require(size <= int64(len(d.data)), "it ends early") {
		return nil
	}
	taken := d.data[:size]
	d.data = d.data[size:]
	return taken
}

func (d *decoder) text() string { return string(d.take(d.wide(0, math.MaxInt32))) }

// unpack reads a list of at least one value. It allocates only once the bytes
// are known to be there.
func unpack[T uint16 | uint32](d *decoder, bound int) []T {
	length := d.wide(1, math.MaxInt32)
	size := width(bound)
	data := d.take((length*int64(size) + 7) / 8)
	if !d.require(bound > 0 && size <= 32, "a list has no valid range") {
		return nil
	}
	values := make([]T, length)
	pending := uint64(0)
	held := 0
	for i := range values {
		for held < size {
			pending |= uint64(data[0]) << held
			held += 8
			data = data[1:]
		}
		value := pending & (1<<size - 1)
		if !d.require(value < uint64(bound), "an entry is out of range") {
			return nil
		}
		values[i] = T(value)
		pending >>= size
		held -= size
	}
	return values
}
