package placement

import "fmt"

// table is a layout that lists its rows.
type table struct {
	blocks int
	// cells holds, row after row, the node of each block and then the spare rack.
	cells []uint16
	// turns is 1, or on an even cluster the number of racks. Each row then
	// stands for that many slots, every one a rack further round than the last,
	// which makes the table and the search for it that many times smaller.
	turns int
	nodes int
}

func newTable(f frame, rows []row, turns int) *table {
	t := &table{blocks: f.blocks, turns: turns, nodes: len(f.nodes), cells: make([]uint16, 0, len(rows)*(f.blocks+1))}
	for i := range rows {
		t.cells = append(append(t.cells, rows[i].nodes[:f.blocks]...), rows[i].spare)
	}
	return t
}

func (t *table) rows() int { return len(t.cells) / (t.blocks + 1) }

func (t *table) slots() int { return t.rows() * t.turns }

func (t *table) row(position uint64) (r row) {
	slot := int(position % uint64(t.slots()))
	cells := t.cells[slot/t.turns*(t.blocks+1):]
	turn := slot % t.turns
	shift := uint16(turn * (t.nodes / t.turns))
	for index, node := range cells[:t.blocks] {
		r.nodes[index] = (node + shift) % uint16(t.nodes)
	}
	if r.spare = cells[t.blocks]; r.spare != none && turn > 0 {
		r.spare = (r.spare + uint16(turn)) % uint16(t.turns)
	}
	return r
}

func (t *table) describe() string {
	return fmt.Sprintf("a searched table with %s", count(t.slots(), "slot"))
}
