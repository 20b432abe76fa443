package client

import (
	"cmp"
	"context"
	"time"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/validate"
)

// Object describes a stored object.
type Object struct {
	Bucket   string
	Key      string
	Size     int64
	Modified time.Time
	// CRC32C covers the whole object.
	CRC32C uint32
	Digest
	// Metadata and Headers are absent from listings.
	Metadata, Headers map[string]string
	// Upload is the id of the upload that the object was completed from, or 0.
	Upload uint64
}

// Digest is what a writer says of its bytes, in up to 128 bytes of ASCII each. It
// is stored as given.
type Digest struct {
	// ETag has no quotes. If it is left out, the cluster makes one up.
	ETag     string
	Checksum string
}

func objectOf(bucket string, object *api.Object) Object {
	return Object{
		Bucket: bucket, Key: object.Key, Size: object.Size, Modified: time.Unix(0, object.ModifiedUnixNano),
		CRC32C: object.Crc32C, Digest: Digest{object.Etag, object.Checksum}, Metadata: object.Metadata, Headers: object.Headers, Upload: object.Upload,
	}
}

func (c *Client) lookup(ctx context.Context, bucket, key string, head bool) (*api.LookupResponse, error) {
	if err := cmp.Or(validate.Bucket(bucket), validate.Key(key)); err != nil {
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

func (o ListOptions) request(bucket string) *api.ListObjectsRequest {
	return &api.ListObjectsRequest{Bucket: bucket, Prefix: o.Prefix, Delimiter: o.Delimiter, After: o.After, Limit: int32(min(o.Limit, 1000))}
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
	request := options.request(bucket)
	if err := validate.Listing(request); err != nil {
		return Page{}, public(err)
	}
	response, err := c.meta.ListObjects(ctx, request)
	page := Page{Prefixes: response.GetPrefixes(), Next: response.GetNext()}
	for _, object := range response.GetObjects() {
		page.Objects = append(page.Objects, objectOf(bucket, object))
	}
	return page, public(err)
}

// Delete removes up to 1000 objects at once, and reports which of them existed.
func (c *Client) Delete(ctx context.Context, bucket string, keys ...string) (existed []bool, err error) {
	response, err := c.delete(ctx, &api.DeleteObjectsRequest{Bucket: bucket, Keys: keys})
	return response.GetExisted(), err
}

// DeleteIf is Delete, but it keeps and returns the keys that exist with another
// ETag than ifMatch has for them.
func (c *Client) DeleteIf(ctx context.Context, bucket string, ifMatch map[string]string, keys ...string) (kept []string, err error) {
	response, err := c.delete(ctx, &api.DeleteObjectsRequest{Bucket: bucket, Keys: keys, IfMatch: ifMatch})
	return response.GetKept(), err
}

func (c *Client) delete(ctx context.Context, request *api.DeleteObjectsRequest) (*api.DeleteObjectsResponse, error) {
	err := validate.Bucket(request.Bucket)
	for _, key := range request.Keys {
		err = cmp.Or(err, validate.Key(key), validate.Digests(request.IfMatch[key]))
	}
	if err != nil {
		return nil, public(err)
	}
	response, err := c.meta.DeleteObjects(ctx, request)
	return response, public(err)
}
