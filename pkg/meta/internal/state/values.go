package state

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"slices"

	bolt "go.etcd.io/bbolt"

	"github.com/d3store/d3store/internal/base/level"
	"github.com/d3store/d3store/pkg/meta/internal/damage"
)

// This file is the only code that reads or writes a stored value. It checks each
// value that it reads, and keeps each table's sum up to date.
//
// A value begins with its format, which also keeps it from being empty. The payload
// follows. A checked value then ends with a CRC of its table, its key and itself.
const (
	plainValue   = 1
	checkedValue = 2
	crcBytes     = 4
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// valueFormat says which values a database holds. During the migration it holds both.
type valueFormat struct{ plain, checked bool }

func formatAt(clusterLevel uint32, migrating bool) valueFormat {
	checked := clusterLevel >= level.Checked
	return valueFormat{plain: !checked || migrating, checked: checked}
}

// payloadOf returns a verified value without its format and its CRC.
func payloadOf(value []byte) []byte {
	if value[0] == plainValue {
		return value[1:]
	}
	return value[1 : len(value)-crcBytes]
}

// openTable is a table within one transaction.
type openTable struct {
	tx       *Tx
	name     table
	position int    // in tables
	nameCRC  uint32 // where the CRC of each value starts from
	bolt     *bolt.Bucket
}

func (tx *Tx) table(name table) *openTable {
	if t := tx.opened[name]; t != nil {
		return t
	}
	stored := []byte(name + "\x00")
	t := &openTable{
		tx: tx, name: name, position: slices.Index(tables, name),
		nameCRC: crc32.Checksum(stored, castagnoli), bolt: tx.bolt.Bucket(stored[:len(name)]),
	}
	if t.bolt == nil {
		tx.panicDamaged("table %s is missing", name)
	}
	setEntry(&tx.opened, name, t)
	return t
}

// panicDamaged ends the transaction, so that nothing goes on from a bad record.
func (tx *Tx) panicDamaged(format string, args ...any) { panic(damage.In(tx.path, format, args...)) }

// keyCRC returns the CRC of the table's name and a key. It also covers the key's length, so
// that no byte can pass from a key to its value.
func (t *openTable) keyCRC(key []byte) uint32 {
	return crc32.Update(t.nameCRC^uint32(len(key)), castagnoli, key)
}

func (t *openTable) hasRightCRC(key, value []byte) bool {
	end := len(value) - crcBytes
	return end >= 1 && crc32.Update(t.keyCRC(key), castagnoli, value[:end]) == binary.BigEndian.Uint32(value[end:])
}

func (t *openTable) verify(key, value []byte) {
	switch {
	case len(value) > 0 && value[0] == plainValue && t.tx.format.plain:
	case len(value) > 0 && value[0] == checkedValue && t.tx.format.checked && t.hasRightCRC(key, value):
	default:
		t.tx.panicDamaged("a record in table %s fails its check", t.name)
	}
}

// find returns a key's verified value, or nil.
func (t *openTable) find(key []byte) []byte {
	cursor := t.bolt.Cursor()
	found, value := cursor.Seek(key)
	if found != nil && bytes.Equal(found, key) {
		t.verify(found, value)
		return value
	}
	t.verifyGap(cursor, key, found, value)
	return nil
}

// verifyGap checks that a key which a seek did not find is really absent. A damaged
// key misleads a search only toward itself, so it is on one side of where that ended.
func (t *openTable) verifyGap(cursor *bolt.Cursor, wanted, after, afterValue []byte) {
	if !t.tx.format.checked {
		return
	}
	before, beforeValue := cursor.Prev()
	if after != nil {
		t.verify(after, afterValue)
	}
	if before != nil {
		t.verify(before, beforeValue)
	}
	if after != nil && bytes.Compare(after, wanted) <= 0 || before != nil && bytes.Compare(before, wanted) >= 0 {
		t.tx.panicDamaged("the keys of table %s are out of order", t.name)
	}
}

func (t *openTable) write(key, payload []byte) {
	value := make([]byte, 1, 1+len(payload)+crcBytes)
	value = append(value, payload...)
	value[0] = plainValue
	if t.tx.format.checked {
		value[0] = checkedValue
		value = binary.BigEndian.AppendUint32(value, crc32.Update(t.keyCRC(key), castagnoli, value))
		t.addToSum(key, t.hash(key, value)-t.hash(key, t.find(key)))
	}
	t.tx.noteError(t.bolt.Put(key, value))
}

func (t *openTable) delete(key []byte) {
	if t.tx.format.checked {
		t.addToSum(key, -t.hash(key, t.find(key)))
	}
	t.tx.noteError(t.bolt.Delete(key))
}

// hash returns what a verified value adds to its table's sum. A value that is
// absent or plain adds nothing.
func (t *openTable) hash(key, value []byte) uint64 {
	switch {
	case value == nil || value[0] == plainValue:
		return 0
	case t.name == clusterTable:
		return 0 // It holds the sums.
	case t.name == requestsTable:
		// Results may differ between members: in error texts, and in the order of maps.
		return mixCRC(t.keyCRC(key))
	}
	return mixCRC(binary.BigEndian.Uint32(value[len(value)-crcBytes:]))
}

// mixCRC mixes a CRC over 64 bits. CRCs are linear, so in a sum of plain ones two
// like changes could cancel.
func mixCRC(crc uint32) uint64 {
	x := (uint64(crc) + 1) * 0x9e3779b97f4a7c15
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	return x ^ x>>27
}

func (t *openTable) addToSum(key []byte, change uint64) {
	if change == 0 {
		return
	}
	t.tx.Cluster().TableSums[t.position] += change
	for _, w := range t.tx.walks {
		w.recordChanged(t.name, key, change)
	}
}

// cursor moves through a table, and verifies each record that it comes to. Past
// the end, the key is nil.
type cursor struct {
	table *openTable
	bolt  *bolt.Cursor
}

func (t *openTable) cursor() cursor { return cursor{t, t.bolt.Cursor()} }

// seek goes to the first key that is not below the given one.
func (c cursor) seek(from []byte) (key, value []byte) {
	if c.table.tx.format.checked {
		c.table.find(from) // It checks that no damaged key is being passed over.
	}
	return c.verified(c.bolt.Seek(from))
}

func (c cursor) next() (key, value []byte) { return c.verified(c.bolt.Next()) }

func (c cursor) verified(key, value []byte) (_, _ []byte) {
	if key != nil {
		c.table.verify(key, value)
	}
	return key, value
}
