package placement

import "fmt"

// table is a layout that lists its rows.
type table struct {
	blocks int
	// cells holds, row after row, the node of each block. spares and biases
	// have one entry for each row.
	cells, spares, biases []uint16
	// turns is 1, or on an even cluster the number of racks. Each row then
	// stands for that many slots, every one a rack further round than the last,
	// which makes the table and the search for it that many times smaller.
	turns        int
	nodes, racks int
}

func newTable(spec layoutSpec, rows []row, turns int) *table {
	t := &table{blocks: spec.blocks, turns: turns, nodes: len(spec.nodes), racks: spec.racks(), cells: make([]uint16, 0, len(rows)*spec.blocks)}
	for i := range rows {
		t.cells = append(t.cells, rows[i].nodes[:spec.blocks]...)
		t.spares = append(t.spares, rows[i].spare)
		t.biases = append(t.biases, uint16(rows[i].bias))
	}
	return t
}

func (t *table) slots() int { return len(t.spares) * t.turns }

func (t *table) row(position uint64) (r row) {
	slot := int(position % uint64(t.slots()))
	i := slot / t.turns
	turn := slot % t.turns
	shift := uint16(turn * (t.nodes / t.turns))
	for index, node := range t.cells[i*t.blocks:][:t.blocks] {
		r.nodes[index] = (node + shift) % uint16(t.nodes)
	}
	r.spare = t.spares[i]
	r.bias = uint8(t.biases[i])
	if r.spare != none && turn > 0 {
		r.spare = (r.spare + uint16(turn)) % uint16(t.turns)
	}
	return r
}

func (t *table) describe() string {
	return fmt.Sprintf("a searched table with %s", plural(t.slots(), "slot"))
}
