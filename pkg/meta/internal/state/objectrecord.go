package state

import "github.com/d3store/d3store/api"

// objectRecord is the place of one key in the table of objects. Every read and write
// of a single object's record goes through it. Only listings, and the check that a
// bucket is empty, scan the table themselves.
type objectRecord struct {
	tx     *Tx
	key    string
	stored []byte // the key in the table
}

func (tx *Tx) objectRecord(bucket, key string) objectRecord {
	return objectRecord{tx: tx, key: key, stored: objectKey(bucket, key)}
}

// load returns the object, or nil if the key has none.
func (r objectRecord) load() *api.Object {
	object := &api.Object{}
	if !r.tx.get(objectsTable, r.stored, object) {
		return nil
	}
	object.Key = r.key
	return object
}

// store writes the object of a key that has none, and adds it to the cluster's totals.
func (r objectRecord) store(object *api.Object) {
	object.Key = "" // The table's key has it.
	r.tx.put(objectsTable, r.stored, object)
	object.Key = r.key
	r.tx.Cluster().Objects++
	r.tx.Cluster().ObjectBytes += object.Size
}

// remove deletes the object with its content, and reports whether there was one.
func (r objectRecord) remove() (existed bool) {
	object := r.load()
	if object == nil {
		return false
	}
	r.tx.dropContent(object.Id)
	r.tx.remove(objectsTable, r.stored)
	r.tx.Cluster().Objects--
	r.tx.Cluster().ObjectBytes -= object.Size
	return true
}

// encodeKey returns the stored form of an object's key. It adds one to every byte, which UTF-8
// has room for. That keeps the order and frees the zero byte to end a key, so versions can one
// day follow it.
func encodeKey(key string) []byte {
	b := []byte(key)
	for i := range b {
		b[i]++
	}
	return b
}

// objectKey returns the key of an object in the table of objects.
func objectKey(bucket, key string) []byte {
	return append(append(nameKey(bucket), encodeKey(key)...), 0)
}

// decodeKey undoes encodeKey, and ignores whatever follows the zero byte.
func decodeKey(stored []byte) string {
	b := make([]byte, 0, len(stored))
	for _, c := range stored {
		if c == 0 {
			break
		}
		b = append(b, c-1)
	}
	return string(b)
}
