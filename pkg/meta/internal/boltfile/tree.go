package boltfile

import (
	"bytes"
	"errors"
	"fmt"
	"os"

	"github.com/d3store/d3store/pkg/meta/internal/damage"
)

const (
	pageHeaderBytes   = 16
	elementBytes      = 16
	bucketHeaderBytes = 16
	branchPage        = 1
	leafPage          = 2
	bucketElement     = 1
	// maxPageBytes is far above any record, and keeps a damaged length from using up memory.
	maxPageBytes = 1 << 29
	maxDepth     = 64
)

// element is one entry of a page: a key with a child page, or with a value.
type element struct {
	key   []byte
	child uint64
	flags uint32
	value []byte
}

// tree walks the pages of one commit.
type tree struct {
	file *os.File
	meta meta
	seen []uint64 // a bit for each page
}

func checkTree(file *os.File, m meta) error {
	t := &tree{file: file, meta: m, seen: make([]uint64, m.pages/64+1)}
	if err := t.checkPage(m.root, bounds{holdsBuckets: true}); err != nil {
		return damage.In(file.Name(), "%v", err)
	}
	return nil
}

// bounds is what a page's place in the tree demands of it.
type bounds struct {
	first        []byte // its first key; nil for the root of a bucket
	below        []byte // every key is below this; nil is no bound
	depth        int
	holdsBuckets bool // only the top bucket holds buckets, and it holds nothing else
}

func (t *tree) checkPage(id uint64, within bounds) error {
	if within.depth > maxDepth {
		return errors.New("its tree is too deep")
	}
	page, err := t.read(id)
	if err != nil {
		return fmt.Errorf("page %d %w", id, err)
	}
	elements, err := parse(page, within)
	if err != nil {
		return fmt.Errorf("page %d %w", id, err)
	}
	if order.Uint16(page[8:]) == branchPage {
		return t.checkChildren(elements, within)
	}
	if !within.holdsBuckets {
		return nil
	}
	for _, e := range elements {
		if err := t.checkBucket(e.value); err != nil {
			return fmt.Errorf("in table %.40q, %w", e.key, err)
		}
	}
	return nil
}

func (t *tree) checkChildren(elements []element, within bounds) error {
	for i, e := range elements {
		child := bounds{first: e.key, below: within.below, depth: within.depth + 1, holdsBuckets: within.holdsBuckets}
		if i+1 < len(elements) {
			child.below = elements[i+1].key
		}
		if err := t.checkPage(e.child, child); err != nil {
			return err
		}
	}
	return nil
}

// checkBucket checks a bucket, given its header. A small bucket has no root page, and its one
// leaf follows the header instead.
func (t *tree) checkBucket(header []byte) error {
	if len(header) < bucketHeaderBytes {
		return errors.New("the header is cut short")
	}
	inline := header[bucketHeaderBytes:]
	root := order.Uint64(header)
	if root != 0 && len(inline) == 0 {
		return t.checkPage(root, bounds{})
	}
	if root != 0 || len(inline) < pageHeaderBytes || order.Uint16(inline[8:]) != leafPage {
		return errors.New("the header is garbled")
	}
	if _, err := parse(inline, bounds{}); err != nil {
		return fmt.Errorf("the only page %w", err)
	}
	return nil
}

// read returns a page with the pages that it overflows into.
func (t *tree) read(id uint64) ([]byte, error) {
	if id < 2 || id >= t.meta.pages {
		return nil, errors.New("lies outside the file")
	}
	page := make([]byte, t.meta.pageSize)
	if _, err := t.file.ReadAt(page, int64(id*t.meta.pageSize)); err != nil {
		return nil, fmt.Errorf("cannot be read: %w", err)
	}
	count := 1 + uint64(order.Uint32(page[12:]))
	if order.Uint64(page) != id || count > t.meta.pages-id || count*t.meta.pageSize > maxPageBytes {
		return nil, errors.New("has a garbled header")
	}
	for each := id; each < id+count; each++ {
		if t.seen[each/64]&(1<<(each%64)) != 0 {
			return nil, errors.New("is used twice")
		}
		t.seen[each/64] |= 1 << (each % 64)
	}
	if count == 1 {
		return page, nil
	}
	page = make([]byte, count*t.meta.pageSize)
	if _, err := t.file.ReadAt(page, int64(id*t.meta.pageSize)); err != nil {
		return nil, fmt.Errorf("cannot be read: %w", err)
	}
	return page, nil
}

// parse returns a page's elements. bbolt puts their keys and values right after
// them with no gap, so a damaged count, position or length shows as a gap.
func parse(page []byte, within bounds) ([]element, error) {
	kind := order.Uint16(page[8:])
	count := int(order.Uint16(page[10:]))
	next := uint64(pageHeaderBytes + count*elementBytes)
	if kind != branchPage && kind != leafPage || next > uint64(len(page)) {
		return nil, errors.New("has a garbled header")
	}
	if count == 0 {
		// Only a bucket's root may be empty, and then nothing follows its header.
		if kind == branchPage || within.first != nil || len(bytes.Trim(page[pageHeaderBytes:], "\x00")) > 0 {
			return nil, errors.New("has lost its records")
		}
		return nil, nil
	}
	elements := make([]element, count)
	for i := range elements {
		at := uint64(pageHeaderBytes + i*elementBytes)
		raw := page[at:]
		e := &elements[i]
		var valueBytes uint64
		if kind == leafPage {
			e.flags = order.Uint32(raw)
			valueBytes = uint64(order.Uint32(raw[12:]))
			raw = raw[4:]
		} else {
			e.child = order.Uint64(raw[8:])
		}
		keyAt := at + uint64(order.Uint32(raw))
		valueAt := keyAt + uint64(order.Uint32(raw[4:]))
		if keyAt != next || valueAt == keyAt || valueAt+valueBytes > uint64(len(page)) {
			return nil, errors.New("has a garbled record")
		}
		next = valueAt + valueBytes
		e.key = page[keyAt:valueAt]
		e.value = page[valueAt:next]
	}
	return elements, checkElements(elements, kind, within)
}

func checkElements(elements []element, kind uint16, within bounds) error {
	var flags uint32
	if kind == leafPage && within.holdsBuckets {
		flags = bucketElement
	}
	for i, e := range elements {
		switch {
		case e.flags != flags:
			return errors.New("has a garbled record")
		case i == 0 && within.first != nil && !bytes.Equal(e.key, within.first),
			i > 0 && bytes.Compare(e.key, elements[i-1].key) <= 0,
			within.below != nil && bytes.Compare(e.key, within.below) >= 0:
			return errors.New("has a key out of order")
		}
	}
	return nil
}
