package state

import (
	"bytes"
	"io"
	"iter"
	"math"

	bolt "go.etcd.io/bbolt"
	"google.golang.org/protobuf/proto"

	"github.com/d3store/d3store/pkg/meta/internal/record"
)

// Tx is one view of the state, or one batch of changes to it.
//
// Its methods return no error for a damaged record or a failed write. Damage ends
// the transaction at once, by a panic that DB.View and DB.Apply turn into an error.
// The first failed write is kept, and fails the whole transaction.
type Tx struct {
	*ClusterConfig
	bolt    *bolt.Tx
	path    string
	format  valueFormat
	err     error
	cluster *record.Cluster
	opened  map[table]*openTable

	// Only while applying.
	unixNano      int64
	changes       Changes
	configChanged bool
	useChanges    map[uint64]useChange // stripes whose users the current command has changed
	walks         []*walk
}

// WriteTo writes the whole database as this view sees it.
func (tx *Tx) WriteTo(w io.Writer) (int64, error) { return tx.bolt.WriteTo(w) }

// Cluster returns the record of everything small.
func (tx *Tx) Cluster() *record.Cluster {
	if tx.cluster == nil {
		tx.cluster = &record.Cluster{}
		if !tx.get(clusterTable, clusterKey, tx.cluster) {
			tx.panicDamaged("the record of the cluster is missing")
		}
	}
	return tx.cluster
}

func (tx *Tx) saveCluster() { tx.put(clusterTable, clusterKey, tx.Cluster()) }

// noteError keeps the first error, which fails the whole transaction.
func (tx *Tx) noteError(err error) {
	if tx.err == nil {
		tx.err = err
	}
}

func (tx *Tx) decode(t table, payload []byte, into proto.Message) {
	if err := proto.Unmarshal(payload, into); err != nil {
		tx.panicDamaged("a record in table %s cannot be decoded", t)
	}
}

func (tx *Tx) has(t table, key []byte) bool { return tx.table(t).find(key) != nil }

// get decodes a record, and reports whether it exists.
func (tx *Tx) get(t table, key []byte, into proto.Message) bool {
	value := tx.table(t).find(key)
	if value != nil {
		tx.decode(t, payloadOf(value), into)
	}
	return value != nil
}

// deterministic marshals maps in order, so that every member stores the same bytes.
var deterministic = proto.MarshalOptions{Deterministic: true}

func (tx *Tx) put(t table, key []byte, message proto.Message) {
	payload, err := deterministic.Marshal(message)
	tx.noteError(err)
	tx.table(t).write(key, payload)
}

// putKey adds a key to an index.
func (tx *Tx) putKey(t table, key []byte) { tx.table(t).write(key, nil) }

func (tx *Tx) remove(t table, key []byte) { tx.table(t).delete(key) }

// scan yields the keys with a prefix, less the prefix, from prefix+from on, each
// with its payload. The bytes are valid only during the transaction, and the table must not
// change meanwhile.
func (tx *Tx) scan(t table, prefix, from []byte) iter.Seq2[[]byte, []byte] {
	return func(yield func(key, payload []byte) bool) {
		cursor := tx.table(t).cursor()
		key, value := cursor.seek(append(bytes.Clone(prefix), from...))
		for key != nil && bytes.HasPrefix(key, prefix) && tx.err == nil && yield(key[len(prefix):], payloadOf(value)) {
			key, value = cursor.next()
		}
	}
}

// firstKey returns a copy of the first key with a prefix, less the prefix, or nil.
func (tx *Tx) firstKey(t table, prefix []byte) []byte {
	for key := range tx.scan(t, prefix, nil) {
		return bytes.Clone(key)
	}
	return nil
}

// ids yields the numbers that follow a prefix, past after.
func (tx *Tx) ids(t table, prefix []byte, after uint64) iter.Seq[uint64] {
	return func(yield func(uint64) bool) {
		for key := range tx.scan(t, prefix, numberKey(after)) {
			if id := decodeNumber(key); id != after && !yield(id) {
				return
			}
		}
	}
}

// clear removes the keys that have a prefix.
func (tx *Tx) clear(t table, prefix []byte) { tx.clearSome(t, prefix, math.MaxInt) }

// clearSome removes at most so many keys that have a prefix, and reports whether
// that was all. It collects before it deletes, since a cursor that deletes skips keys.
func (tx *Tx) clearSome(t table, prefix []byte, most int) (all bool) {
	var keys [][]byte
	all = true
	for key := range tx.scan(t, prefix, nil) {
		if len(keys) == most {
			all = false
			break
		}
		keys = append(keys, append(bytes.Clone(prefix), key...))
	}
	for _, key := range keys {
		tx.remove(t, key)
	}
	return all
}
