package state

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"iter"
	"strings"

	bolt "go.etcd.io/bbolt"
	"google.golang.org/protobuf/proto"

	"github.com/d3store/d3store/internal/fault"
	"github.com/d3store/d3store/pkg/meta/internal/record"
)

// table is a bbolt bucket; that word is taken. docs/formats.md lists the keys.
type table string

const (
	clusterTable      table = "cluster"
	nodesTable        table = "nodes"
	nodeUseTable      table = "node-use"
	nodeStripesTable  table = "node-stripes"
	retiredTable      table = "retired-disks"
	layoutsTable      table = "layouts"
	slotsTable        table = "slots"
	fillsTable        table = "slots-by-fill"
	bucketsTable      table = "buckets"
	objectsTable      table = "objects"
	contentsTable     table = "contents"
	stripesTable      table = "stripes"
	usersTable        table = "stripe-users"
	stripeUseTable    table = "stripe-use"
	smallTable        table = "small-stripes"
	wasteTable        table = "stripes-by-waste"
	uploadsTable      table = "uploads"
	uploadAgesTable   table = "uploads-by-age"
	partsTable        table = "parts"
	accessKeysTable   table = "access-keys"
	leasesTable       table = "leases"
	aheadTable        table = "leases-ahead"
	leasedTable       table = "lease-stripes"
	gravesTable       table = "graves"
	reservationsTable table = "reservations"
	interruptedTable  table = "interrupted-moves"
	requestsTable     table = "requests"
	requestAgesTable  table = "requests-by-age"
)

var tables = []table{
	clusterTable, nodesTable, nodeUseTable, nodeStripesTable, retiredTable, layoutsTable, slotsTable, fillsTable,
	bucketsTable, objectsTable, contentsTable, stripesTable, usersTable, leasesTable, leasedTable, gravesTable,
	reservationsTable, interruptedTable, requestsTable, requestAgesTable,
	stripeUseTable, smallTable, wasteTable, uploadsTable, uploadAgesTable, partsTable, accessKeysTable, aheadTable,
}

var clusterKey = []byte("cluster")

// Tx is one view of the state, or one batch of changes to it.
//
// Its methods return no error for a damaged record or a failed write. The first
// one is kept, and fails the whole transaction.
type Tx struct {
	*Shape
	bolt    *bolt.Tx
	release func()
	err     error
	cluster *record.Cluster
	opened  map[table]*bolt.Bucket

	// Only while applying.
	unixNano int64
	changes  Changes
	reshaped bool
	touched  map[uint64]useChange // stripes whose users the current command has changed
}

// End closes a view from Begin.
func (tx *Tx) End() {
	_ = tx.bolt.Rollback() // A view has nothing to undo.
	tx.release()
}

// WriteTo writes the whole database as this view sees it.
func (tx *Tx) WriteTo(w io.Writer) (int64, error) { return tx.bolt.WriteTo(w) }

// Cluster returns the record of everything small.
func (tx *Tx) Cluster() *record.Cluster {
	if tx.cluster == nil {
		tx.cluster = &record.Cluster{}
		if tx.table(clusterTable) != nil {
			tx.get(clusterTable, clusterKey, tx.cluster)
		}
	}
	return tx.cluster
}

func (tx *Tx) check(err error) {
	if tx.err == nil {
		tx.err = err
	}
}

func (tx *Tx) table(t table) *bolt.Bucket {
	if tx.opened == nil {
		tx.opened = map[table]*bolt.Bucket{}
	}
	if tx.opened[t] == nil {
		tx.opened[t] = tx.bolt.Bucket([]byte(t))
	}
	return tx.opened[t]
}

// Every value begins with its format, which also keeps it from being empty.
var bare = []byte{Format}

func (tx *Tx) decode(t table, value []byte, into proto.Message) {
	switch {
	case len(value) == 0:
		tx.check(fmt.Errorf("a record in %s is empty", t))
	case value[0] > Format:
		tx.check(newerFormat("record in "+string(t), uint32(value[0])))
	default:
		if err := proto.Unmarshal(value[1:], into); err != nil {
			tx.check(fmt.Errorf("a record in %s is damaged: %w", t, err))
		}
	}
}

func (tx *Tx) has(t table, key []byte) bool { return tx.table(t).Get(key) != nil }

func (tx *Tx) get(t table, key []byte, into proto.Message) bool {
	value := tx.table(t).Get(key)
	if value != nil {
		tx.decode(t, value, into)
	}
	return value != nil
}

func (tx *Tx) put(t table, key []byte, message proto.Message) {
	value, err := proto.MarshalOptions{Deterministic: true}.MarshalAppend([]byte{Format}, message)
	tx.check(err)
	tx.check(tx.table(t).Put(key, value))
}

func (tx *Tx) mark(t table, key []byte) { tx.check(tx.table(t).Put(key, bare)) }

func (tx *Tx) remove(t table, key []byte) { tx.check(tx.table(t).Delete(key)) }

// scan yields the keys with a prefix, less the prefix, from prefix+from on. The
// bytes die with the transaction, and the table must not change meanwhile.
func (tx *Tx) scan(t table, prefix, from []byte) iter.Seq2[[]byte, []byte] {
	return func(yield func(key, value []byte) bool) {
		cursor := tx.table(t).Cursor()
		key, value := cursor.Seek(append(bytes.Clone(prefix), from...))
		for key != nil && bytes.HasPrefix(key, prefix) && tx.err == nil && yield(key[len(prefix):], value) {
			key, value = cursor.Next()
		}
	}
}

// first returns a copy of the first key with a prefix, less the prefix, or nil.
func (tx *Tx) first(t table, prefix []byte) []byte {
	for key := range tx.scan(t, prefix, nil) {
		return bytes.Clone(key)
	}
	return nil
}

// ids yields the numbers that follow a prefix, past after.
func (tx *Tx) ids(t table, prefix []byte, after uint64) iter.Seq[uint64] {
	return func(yield func(uint64) bool) {
		for key := range tx.scan(t, prefix, numbers(after)) {
			if id := number(key); id != after && !yield(id) {
				return
			}
		}
	}
}

// clear collects before it deletes, since a cursor that deletes skips keys.
func (tx *Tx) clear(t table, prefix []byte) {
	var keys [][]byte
	for key := range tx.scan(t, prefix, nil) {
		keys = append(keys, append(bytes.Clone(prefix), key...))
	}
	for _, key := range keys {
		tx.remove(t, key)
	}
}

func numbers(values ...uint64) []byte { return appendNumbers(nil, values) }

// maxNameBytes leaves room for two names in one bbolt key.
const maxNameBytes = bolt.MaxKeySize / 4

// checkName refuses what cannot be part of a key. The service has stricter
// rules, but a failed write would stop every member, at every restart, so the
// state does not rely on them.
func checkName(kind, name string) error {
	if strings.Contains(name, "\x00") {
		return fault.Invalid("a %s cannot hold a zero byte", kind)
	}
	return checkLength(kind, name)
}

func checkLength(kind, name string) error {
	if name == "" || len(name) > maxNameBytes {
		return fault.Invalid("a %s cannot have %d bytes", kind, len(name))
	}
	return nil
}

// named returns a key that starts with a name, which never holds a zero byte.
func named(name string, values ...uint64) []byte {
	return appendNumbers(append([]byte(name), 0), values)
}

func appendNumbers(key []byte, values []uint64) []byte {
	for _, value := range values {
		key = binary.BigEndian.AppendUint64(key, value)
	}
	return key
}

func number(key []byte) uint64 { return binary.BigEndian.Uint64(key) }
