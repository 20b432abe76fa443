package state

import (
	"fmt"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/extents"
	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/internal/base/validate"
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
	if err := tx.dropUploadsOf(name); err != nil {
		return err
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

// place stores a put whose extents lie in live stripes, as an object or a part.
func (tx *Tx) place(put *api.Put, parts []*api.Part) *api.PutResult {
	if err := tx.admit(put); err != nil {
		return &api.PutResult{Reason: fault.Reason(err), Message: err.Error()}
	}
	object := put.Object
	tx.stamp(object)
	tx.saveContent(object.Id, &record.Content{Bucket: put.Bucket, Key: object.Key, Extents: put.Extents, Parts: parts})
	if put.Upload != 0 {
		tx.putPart(put)
	} else {
		tx.switchKey(put.Bucket, object)
	}
	return &api.PutResult{Id: object.Id, ModifiedUnixNano: object.ModifiedUnixNano, Etag: object.Etag}
}

func (tx *Tx) admit(put *api.Put) error {
	if put.Upload == 0 {
		return tx.checkCondition(put)
	}
	if put.Part < 1 || put.Part > validate.MaxParts {
		return fault.Invalid("parts are numbered from 1 to %d, so there is no part %d", validate.MaxParts, put.Part)
	}
	_, err := tx.Upload(put.Bucket, put.Object.Key, put.Upload)
	return err
}

func (tx *Tx) checkCondition(put *api.Put) error {
	ifMatch, ifNoneMatch := put.Condition.GetIfMatch(), put.Condition.GetIfNoneMatch()
	if ifMatch == "" && ifNoneMatch == "" {
		return tx.CheckBucket(put.Bucket)
	}
	current, err := tx.Object(put.Bucket, put.Object.Key)
	switch {
	case ifMatch == "" && fault.Reason(err) == api.Reason_REASON_NO_OBJECT:
		return nil
	case err != nil:
		return err
	case ifMatch != "" && !hasETag(current, ifMatch), hasETag(current, ifNoneMatch):
		return fault.Errorf(api.Reason_REASON_CONDITION, "the key exists with ETag %q, so the condition does not hold", current.Etag)
	}
	return nil
}

func hasETag(object *api.Object, etag string) bool { return etag == "*" || etag == object.Etag }

// stamp gives new content its id and time. The ETag that it makes up has a suffix,
// by which S3 clients know not to take it for an MD5.
func (tx *Tx) stamp(object *api.Object) {
	object.Id = tx.newID()
	object.ModifiedUnixNano = tx.unixNano
	if object.Etag == "" {
		object.Etag = fmt.Sprintf("%016x%016x-1", object.Id, object.Crc32C)
	}
}

func (tx *Tx) switchKey(bucket string, object *api.Object) {
	key := object.Key
	tx.deleteObject(bucket, key)
	object.Key = "" // The table's key has it.
	tx.put(objectsTable, objectKey(bucket, key), object)
	object.Key = key
	tx.Cluster().Objects++
	tx.Cluster().ObjectBytes += object.Size
}

func (tx *Tx) copy(request *api.CopyRequest) (*api.CopyResponse, error) {
	put := request.Put
	if err := checkLength("key", put.GetObject().GetKey()); err != nil {
		return nil, err
	}
	source := tx.Content(request.Source)
	if source.Bucket == "" {
		return nil, fault.Errorf(api.Reason_REASON_CONFLICT, "the source was replaced or deleted during the copy; try again")
	}
	size := extents.Bytes(source.Extents)
	if request.Offset < 0 || put.Object.Size < 0 || put.Object.Size > size-request.Offset {
		return nil, fault.Invalid("%d bytes at %d lie outside the source, which has %d", put.Object.Size, request.Offset, size)
	}
	put.Extents = extents.Clip(source.Extents, request.Offset, put.Object.Size)
	// An ETag that counts parts would mislead without them.
	if put.Object.Size != size || put.Upload != 0 {
		source.Parts = nil
	}
	return &api.CopyResponse{Result: tx.place(put, source.Parts)}, nil
}

func (tx *Tx) deleteObjects(request *api.DeleteObjectsRequest) (*api.DeleteObjectsResponse, error) {
	if err := tx.CheckBucket(request.Bucket); err != nil {
		return nil, err
	}
	response := &api.DeleteObjectsResponse{}
	for _, key := range request.Keys {
		current := &api.Object{}
		if etag := request.IfMatch[key]; etag != "" && tx.get(objectsTable, objectKey(request.Bucket, key), current) && !hasETag(current, etag) {
			response.Existed = append(response.Existed, true)
			response.Kept = append(response.Kept, key)
			continue
		}
		response.Existed = append(response.Existed, tx.deleteObject(request.Bucket, key))
	}
	return response, nil
}

func (tx *Tx) deleteObject(bucket, key string) (existed bool) {
	object := &api.Object{}
	if !tx.get(objectsTable, objectKey(bucket, key), object) {
		return false
	}
	tx.dropContent(object.Id)
	tx.remove(objectsTable, objectKey(bucket, key))
	tx.Cluster().Objects--
	tx.Cluster().ObjectBytes -= object.Size
	return true
}
