package state

import (
	"fmt"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/internal/base/validate"
	"github.com/d3store/d3store/pkg/meta/internal/record"
)

// Object returns an object's head.
func (tx *Tx) Object(bucket, key string) (*api.Object, error) {
	if object := tx.objectRecord(bucket, key).load(); object != nil {
		return object, nil
	}
	if err := tx.CheckBucket(bucket); err != nil {
		return nil, err
	}
	return nil, fault.Errorf(api.Reason_REASON_NO_OBJECT, "bucket %q has no key %q; `d3ctl ls %s` lists them", bucket, key, bucket)
}

// putObject stores a put whose extents lie in live stripes, as an object or a part.
func (tx *Tx) putObject(put *api.Put, parts []*api.Part) *api.PutResult {
	if err := tx.checkPut(put); err != nil {
		return &api.PutResult{Reason: fault.Reason(err), Message: err.Error()}
	}
	object := put.Object
	tx.assignIdentity(object)
	tx.saveContent(object.Id, &record.Content{Bucket: put.Bucket, Key: object.Key, Extents: put.Extents, Parts: parts})
	if put.Upload != 0 {
		tx.putPart(put)
	} else {
		tx.replaceObject(put.Bucket, object)
	}
	return &api.PutResult{Id: object.Id, ModifiedUnixNano: object.ModifiedUnixNano, Etag: object.Etag}
}

// checkPut returns an error if a put's bucket, upload or condition does not allow it.
func (tx *Tx) checkPut(put *api.Put) error {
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

// assignIdentity gives new content its id and time. The ETag that it makes up has a suffix,
// by which S3 clients know not to take it for an MD5.
func (tx *Tx) assignIdentity(object *api.Object) {
	object.Id = tx.newID()
	object.ModifiedUnixNano = tx.unixNano
	if object.Etag == "" {
		object.Etag = fmt.Sprintf("%016x%016x-1", object.Id, object.Crc32C)
	}
}

// replaceObject makes an object the one under its key, and deletes any that was there.
func (tx *Tx) replaceObject(bucket string, object *api.Object) {
	current := tx.objectRecord(bucket, object.Key)
	current.remove()
	current.store(object)
}

// deleteObjects deletes keys of one bucket. A key that fails its If-Match is kept.
func (tx *Tx) deleteObjects(request *api.DeleteObjectsRequest) (*api.DeleteObjectsResponse, error) {
	if err := tx.CheckBucket(request.Bucket); err != nil {
		return nil, err
	}
	response := &api.DeleteObjectsResponse{}
	for _, key := range request.Keys {
		current := tx.objectRecord(request.Bucket, key)
		if etag := request.IfMatch[key]; etag != "" {
			if object := current.load(); object != nil && !hasETag(object, etag) {
				response.Existed = append(response.Existed, true)
				response.Kept = append(response.Kept, key)
				continue
			}
		}
		response.Existed = append(response.Existed, current.remove())
	}
	return response, nil
}
