package client

import (
	"cmp"
	"context"
	"time"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/names"
)

// Object describes a stored object.
type Object struct {
	Bucket   string
	Key      string
	Size     int64
	Modified time.Time
	// CRC32C covers the whole object.
	CRC32C uint32
	// Metadata is absent from listings.
	Metadata map[string]string
}

func objectOf(bucket string, object *api.Object) Object {
	return Object{
		Bucket: bucket, Key: object.Key, Size: object.Size, Modified: time.Unix(0, object.ModifiedUnixNano),
		CRC32C: object.Crc32C, Metadata: object.Metadata,
	}
}

func (c *Client) lookup(ctx context.Context, bucket, key string, head bool) (*api.LookupResponse, error) {
	if err := cmp.Or(names.CheckBucket(bucket), names.CheckKey(key)); err != nil {
		return nil, public(err)
	}
	response, err := c.meta.Lookup(ctx, &api.LookupRequest{Bucket: bucket, Key: key, Head: head})
	return response, public(err)
}

// Stat describes an object.
func (c *Client) Stat(ctx context.Context, bucket, key string) (Object, error) {
	response, err := c.lookup(ctx, bucket, key, true)
	if err != nil {
		return Object{}, err
	}
	return objectOf(bucket, response.Object), nil
}

// ListOptions selects a page of a bucket.
type ListOptions struct {
	Prefix string
	// Delimiter rolls up the keys that have it after Prefix, as directories.
	Delimiter string
	// After leaves out keys and prefixes up to and including it.
	After string
	// Limit is at most 1000, which 0 also means.
	Limit int
}

// Page is part of a listing, in byte order.
type Page struct {
	Objects  []Object
	Prefixes []string
	// Next is the After of the next page, or empty if this is the last.
	Next string
}

// List returns one page of a bucket.
func (c *Client) List(ctx context.Context, bucket string, options ListOptions) (Page, error) {
	if err := cmp.Or(names.CheckBucket(bucket),
		names.CheckPrefix(options.Prefix), names.CheckPrefix(options.Delimiter), names.CheckPrefix(options.After)); err != nil {
		return Page{}, public(err)
	}
	response, err := c.meta.ListObjects(ctx, &api.ListObjectsRequest{
		Bucket: bucket, Prefix: options.Prefix, Delimiter: options.Delimiter, After: options.After, Limit: int32(min(options.Limit, 1000)),
	})
	page := Page{Prefixes: response.GetPrefixes(), Next: response.GetNext()}
	for _, object := range response.GetObjects() {
		page.Objects = append(page.Objects, objectOf(bucket, object))
	}
	return page, public(err)
}

// Delete removes up to 1000 objects at once, and reports which of them existed.
func (c *Client) Delete(ctx context.Context, bucket string, keys ...string) (existed []bool, err error) {
	err = names.CheckBucket(bucket)
	for _, key := range keys {
		err = cmp.Or(err, names.CheckKey(key))
	}
	if err != nil {
		return nil, public(err)
	}
	response, err := c.meta.DeleteObjects(ctx, &api.DeleteObjectsRequest{Bucket: bucket, Keys: keys})
	return response.GetExisted(), public(err)
}
