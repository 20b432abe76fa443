package state

import (
	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/fault"
)

// MaxBuckets is the most buckets that a cluster may have. It keeps their list in one message.
const MaxBuckets = 10_000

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

// deleteBucket deletes a bucket that holds no object, with its unfinished uploads.
func (tx *Tx) deleteBucket(name string) error {
	if err := tx.CheckBucket(name); err != nil {
		return err
	}
	if tx.firstKey(objectsTable, nameKey(name)) != nil {
		return fault.Errorf(api.Reason_REASON_BUCKET_NOT_EMPTY, "bucket %q is not empty; `d3ctl rm -r %s` empties it", name, name)
	}
	if err := tx.dropUploadsOf(name); err != nil {
		return err
	}
	tx.remove(bucketsTable, []byte(name))
	return nil
}
