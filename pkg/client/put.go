package client

import (
	"bytes"
	"context"
	"io"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/blockformat"
	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/internal/base/validate"
)

// PutOptions may be left empty.
type PutOptions struct {
	// SizeHint is the expected size, or 0 if unknown. It helps placement. A wrong
	// one does no harm, unless it is past the largest object, which is refused.
	SizeHint int64
	// Metadata and Headers, such as Content-Type, are up to 8 KiB of text in all
	// that is stored with the object.
	Metadata, Headers map[string]string
	Condition         Condition
	// Digest, if set, is called once all the bytes have been read.
	Digest func() Digest
}

// Condition is on the ETag that a key has at the moment of the write. Each field
// is empty, an ETag, or "*" for any. A write that it rules out fails with
// ErrCondition, or with ErrNoObject if IfMatch finds no object.
type Condition struct {
	IfMatch, IfNoneMatch string
}

func (o PutOptions) put(bucket, key string) *api.Put {
	put := &api.Put{Bucket: bucket, Object: &api.Object{Key: key, Metadata: o.Metadata, Headers: o.Headers}}
	if o.Condition != (Condition{}) {
		put.Condition = &api.Condition{IfMatch: o.Condition.IfMatch, IfNoneMatch: o.Condition.IfNoneMatch}
	}
	return put
}

// digest completes a put whose bytes have been read.
func (o PutOptions) digest(put *api.Put) error {
	if o.Digest == nil {
		return nil
	}
	digest := o.Digest()
	put.Object.Etag = digest.ETag
	put.Object.Checksum = digest.Checksum
	return validate.Digests(digest.ETag, digest.Checksum)
}

// Put stores what r yields until io.EOF under a key of up to 1024 bytes of UTF-8,
// in place of any object there. Any other error from r stores nothing.
//
// Objects of up to 1 MiB that are put at the same time share a stripe and a
// commit, so many goroutines store far more of them than one.
func (c *Client) Put(ctx context.Context, bucket, key string, r io.Reader, options PutOptions) (Object, error) {
	return c.put(ctx, options.put(bucket, key), r, options)
}

func (c *Client) put(ctx context.Context, put *api.Put, r io.Reader, options PutOptions) (Object, error) {
	if err := validate.Put(put); err != nil {
		return Object{}, public(err)
	}
	result, err := c.store(ctx, put, r, options)
	return outcome("put", put, result, err)
}

// outcome returns the object that a put stored, or the error of the call or of that one put.
func outcome(verb string, put *api.Put, result *api.PutResult, err error) (Object, error) {
	if err == nil && result.Message != "" {
		err = fault.Errorf(result.Reason, "%s", result.Message)
	}
	if err != nil {
		return Object{}, objectError(verb, put.Bucket, put.Object.Key, err)
	}
	put.Object.ModifiedUnixNano = result.ModifiedUnixNano
	put.Object.Etag = result.Etag
	return objectOf(put.Bucket, put.Object), nil
}

// store sends a small object to the packer, and gives a larger one stripes of its own.
func (c *Client) store(ctx context.Context, put *api.Put, r io.Reader, options PutOptions) (*api.PutResult, error) {
	if options.SizeHint <= maxPackedBytes {
		head, whole, err := readHead(r, options.SizeHint)
		if err != nil {
			return nil, err
		}
		if whole {
			put.Object.Size = int64(len(*head))
			put.Object.Crc32C = blockformat.CRC(0, *head)
			if err := options.digest(put); err != nil {
				return nil, err
			}
			return c.packer.put(ctx, put, head)
		}
		defer releaseHead(head)
		r = io.MultiReader(bytes.NewReader(*head), r)
	}
	return c.storeLarge(ctx, put, r, options)
}

func (c *Client) storeLarge(ctx context.Context, put *api.Put, r io.Reader, options PutOptions) (*api.PutResult, error) {
	writer := c.stripes.NewWriter(ctx, put.Bucket, nil)
	defer writer.Close()
	stored, err := writer.Store(io.TeeReader(r, objectSummer{put.Object}), options.SizeHint)
	if err != nil {
		return nil, err
	}
	put.Extents = stored
	if err := options.digest(put); err != nil {
		return nil, err
	}
	response, err := writer.Commit(&api.CommitRequest{Puts: []*api.Put{put}})
	if err != nil {
		return nil, err
	}
	return response.Results[0], nil
}

// objectSummer adds bytes to the size and CRC of an object.
type objectSummer struct{ object *api.Object }

func (s objectSummer) Write(data []byte) (int, error) {
	s.object.Size += int64(len(data))
	s.object.Crc32C = blockformat.CRC(s.object.Crc32C, data)
	return len(data), nil
}
