// Package boltdamage damages a bbolt file for a test. It aims at the bytes that are in
// use, since most of such a file is free pages, where damage would prove nothing.
package boltdamage

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"unsafe"

	bolt "go.etcd.io/bbolt"
)

// Kind is one way to damage a file.
type Kind string

// The kinds of damage.
const (
	KeyBit     Kind = "a bit in a key"
	ValueBit   Kind = "a bit in a value"
	HeaderBit  Kind = "a bit in a page's header"
	ZeroedPage Kind = "a zeroed page"
)

// Kinds lists every Kind.
var Kinds = []Kind{KeyBit, ValueBit, HeaderBit, ZeroedPage}

// headerBytes covers a page's own header, and those of its first three records.
const headerBytes = 64

// Range is some bytes of the file.
type Range struct{ Offset, Length int64 }

// Record is where one key and its value lie.
type Record struct {
	Table      string
	Key, Value Range
}

// Layout is what a file uses.
type Layout struct {
	PageBytes int64
	Records   []Record
	// Pages has the offset of each page with records, of each table's root, and of the first two.
	Pages []int64
}

// Read returns the layout of a sound file that nobody has open.
func Read(path string) (Layout, error) {
	content, err := os.ReadFile(path)
	if err != nil {
		return Layout{}, err
	}
	db, err := bolt.Open(path, 0o600, &bolt.Options{ReadOnly: true})
	if err != nil {
		return Layout{}, err
	}
	defer db.Close()
	r := &reader{
		content: content,
		mapped:  db.Info().Data,
		layout:  Layout{PageBytes: int64(db.Info().PageSize)},
		seen:    map[int64]bool{},
	}
	err = db.View(func(tx *bolt.Tx) error {
		r.addPage(1)
		r.addPage(int64(tx.Cursor().Bucket().Root()))
		return tx.ForEach(r.addTable)
	})
	return r.layout, err
}

// reader builds the Layout of one file.
type reader struct {
	content []byte
	mapped  uintptr // where bbolt has mapped the file
	layout  Layout
	seen    map[int64]bool // the ids of the pages in layout
}

func (r *reader) addPage(id int64) {
	if !r.seen[id] {
		r.seen[id] = true
		r.layout.Pages = append(r.layout.Pages, id*r.layout.PageBytes)
	}
}

// addTable adds a table's records and their pages. A table that is too small for a page of
// its own has root 0, so this adds page 0 too.
func (r *reader) addTable(name []byte, table *bolt.Bucket) error {
	r.addPage(int64(table.Root()))
	return table.ForEach(func(key, value []byte) error {
		keyAt, found := r.offsetOf(name, key, value)
		if !found {
			return fmt.Errorf("a record of table %s is not in the file", name)
		}
		valueAt := keyAt + int64(len(key))
		r.layout.Records = append(r.layout.Records, Record{
			Table: string(name),
			Key:   Range{keyAt, int64(len(key))},
			Value: Range{valueAt, int64(len(value))},
		})
		r.addPage(keyAt / r.layout.PageBytes)
		return nil
	})
}

// offsetOf returns where a key lies. bbolt hands out slices of its mapping, except in a
// small table that it had to copy. Such a table lies right after its name, so the
// record is searched for there.
func (r *reader) offsetOf(table, key, value []byte) (int64, bool) {
	if offset := r.mappedOffset(key); offset < uintptr(len(r.content)) {
		return int64(offset), true
	}
	tableAt := r.mappedOffset(table)
	if tableAt >= uintptr(len(r.content)) {
		return 0, false
	}
	within := bytes.Index(r.content[tableAt:], append(bytes.Clone(key), value...))
	return int64(tableAt) + int64(within), within >= 0
}

// mappedOffset returns where a slice lies in bbolt's mapping. For a slice outside it, the
// result is past the file's end.
func (r *reader) mappedOffset(data []byte) uintptr {
	return uintptr(unsafe.Pointer(unsafe.SliceData(data))) - r.mapped //nolint:gosec // The address is only compared.
}

// Apply damages a sound file that nobody has open, and says where.
func Apply(path string, kind Kind, random *rand.Rand) (where string, err error) {
	layout, err := Read(path)
	if err != nil {
		return "", err
	}
	record := layout.Records[random.IntN(len(layout.Records))]
	page := layout.Pages[random.IntN(len(layout.Pages))]
	switch kind {
	case KeyBit:
		return "table " + record.Table, FlipBit(path, record.Key, random)
	case ValueBit:
		return "table " + record.Table, FlipBit(path, record.Value, random)
	case HeaderBit:
		err = FlipBit(path, Range{page, headerBytes}, random)
	default:
		err = change(path, Range{page, layout.PageBytes}, func(data []byte) { clear(data) })
	}
	return fmt.Sprint("page ", page/layout.PageBytes), err
}

// FlipBit flips one bit within a range of any file, which may be open.
func FlipBit(path string, within Range, random *rand.Rand) error {
	one := Range{within.Offset + random.Int64N(within.Length), 1}
	return change(path, one, func(data []byte) { data[0] ^= 1 << random.IntN(8) })
}

// change reads a range of a file, lets edit alter it, and writes it back.
func change(path string, within Range, edit func([]byte)) error {
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return err
	}
	data := make([]byte, within.Length)
	if _, err := file.ReadAt(data, within.Offset); err != nil {
		return errors.Join(err, file.Close())
	}
	edit(data)
	_, err = file.WriteAt(data, within.Offset)
	return errors.Join(err, file.Close())
}
