package state

import (
	"iter"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/fault"
	"github.com/d3store/d3store/pkg/meta/internal/record"
)

// MaxBuckets keeps their list in one message.
const MaxBuckets = 10_000

// shifted adds one to every byte, which UTF-8 has room for. That keeps the order
// and frees the zero byte to end a key, so versions can one day follow it.
func shifted(key string) []byte {
	b := []byte(key)
	for i := range b {
		b[i]++
	}
	return b
}

func objectKey(bucket, key string) []byte { return append(append(named(bucket), shifted(key)...), 0) }

func unshifted(stored []byte) string {
	b := make([]byte, 0, len(stored))
	for _, c := range stored {
		if c == 0 {
			break
		}
		b = append(b, c-1)
	}
	return string(b)
}

// CheckBucket returns an error if a bucket does not exist.
func (tx *Tx) CheckBucket(name string) error {
	if name == "" || !tx.has(bucketsTable, []byte(name)) {
		return fault.Errorf(api.Reason_REASON_NO_BUCKET, "there is no bucket %.80q; `d3ctl ls` lists them", name)
	}
	return nil
}

// Buckets returns every bucket, by name.
func (tx *Tx) Buckets() []*api.Bucket {
	var buckets []*api.Bucket
	for _, value := range tx.scan(bucketsTable, nil, nil) {
		bucket := &api.Bucket{}
		tx.decode(bucketsTable, value, bucket)
		buckets = append(buckets, bucket)
	}
	return buckets
}

func (tx *Tx) createBucket(name string) error {
	if err := checkName("bucket name", name); err != nil {
		return err
	}
	if tx.has(bucketsTable, []byte(name)) {
		return fault.Errorf(api.Reason_REASON_BUCKET_EXISTS, "bucket %q exists already", name)
	}
	count := 0
	for range tx.scan(bucketsTable, nil, nil) {
		count++
	}
	if count >= MaxBuckets {
		return fault.Refused("the cluster has %d buckets, which is the limit; remove one first", count)
	}
	tx.put(bucketsTable, []byte(name), &api.Bucket{Name: name, CreatedUnixNano: tx.unixNano})
	return nil
}

func (tx *Tx) deleteBucket(name string) error {
	if err := tx.CheckBucket(name); err != nil {
		return err
	}
	if tx.first(objectsTable, named(name)) != nil {
		return fault.Errorf(api.Reason_REASON_BUCKET_NOT_EMPTY, "bucket %q is not empty; `d3ctl rm -r %s` empties it", name, name)
	}
	tx.remove(bucketsTable, []byte(name))
	return nil
}

// Object returns an object's head.
func (tx *Tx) Object(bucket, key string) (*api.Object, error) {
	object := &api.Object{}
	if tx.get(objectsTable, objectKey(bucket, key), object) {
		object.Key = key
		return object, nil
	}
	if err := tx.CheckBucket(bucket); err != nil {
		return nil, err
	}
	return nil, fault.Errorf(api.Reason_REASON_NO_OBJECT, "bucket %q has no key %q; `d3ctl ls %s` lists them", bucket, key, bucket)
}

// Content returns the body of the object with an id. It is empty if the object
// is gone.
func (tx *Tx) Content(id uint64) *record.Content {
	content := &record.Content{}
	tx.get(contentsTable, numbers(id), content)
	return content
}

// Users yields the ids of the objects that use a stripe, past after.
func (tx *Tx) Users(stripe, after uint64) iter.Seq[uint64] {
	return tx.ids(usersTable, numbers(stripe), after)
}

// putObject switches a key to new content, whose stripes are live.
func (tx *Tx) putObject(put *api.Put) *api.PutResult {
	if err := tx.CheckBucket(put.Bucket); err != nil {
		return &api.PutResult{Reason: fault.Reason(err), Message: err.Error()}
	}
	object, key := put.Object, put.Object.Key
	object.Id, object.ModifiedUnixNano, object.Key = tx.newID(), tx.unixNano, ""
	for _, extent := range put.Extents {
		tx.mark(usersTable, numbers(extent.Stripe, object.Id))
	}
	tx.put(contentsTable, numbers(object.Id), &record.Content{Bucket: put.Bucket, Key: key, Extents: put.Extents})
	tx.deleteObject(put.Bucket, key)
	tx.put(objectsTable, objectKey(put.Bucket, key), object)
	tx.Cluster().Objects++
	tx.Cluster().ObjectBytes += object.Size
	return &api.PutResult{Id: object.Id, ModifiedUnixNano: object.ModifiedUnixNano}
}

func (tx *Tx) deleteObjects(request *api.DeleteObjectsRequest) (*api.DeleteObjectsResponse, error) {
	if err := tx.CheckBucket(request.Bucket); err != nil {
		return nil, err
	}
	response := &api.DeleteObjectsResponse{}
	for _, key := range request.Keys {
		response.Existed = append(response.Existed, tx.deleteObject(request.Bucket, key))
	}
	tx.buryOrphans()
	return response, nil
}

// deleteObject leaves the stripes that it used for buryOrphans.
func (tx *Tx) deleteObject(bucket, key string) (existed bool) {
	object := &api.Object{}
	if !tx.get(objectsTable, objectKey(bucket, key), object) {
		return false
	}
	for _, extent := range tx.Content(object.Id).Extents {
		tx.remove(usersTable, numbers(extent.Stripe, object.Id))
		tx.orphans = append(tx.orphans, extent.Stripe)
	}
	tx.remove(contentsTable, numbers(object.Id))
	tx.remove(objectsTable, objectKey(bucket, key))
	tx.Cluster().Objects--
	tx.Cluster().ObjectBytes -= object.Size
	return true
}
