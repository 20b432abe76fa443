package client

import (
	"cmp"
	"context"
	"io"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/internal/base/validate"
)

// Copy stores the bytes of an object under another key without moving them. It
// keeps the object's digest unless the options have one, and takes nothing else
// from it. It fails with ErrConflict if the object is no longer there.
func (c *Client) Copy(ctx context.Context, from *Handle, bucket, key string, options PutOptions) (Object, error) {
	source := from.found.Object
	put := options.put(bucket, key)
	put.Object.Size = source.Size
	put.Object.Crc32C = source.Crc32C
	put.Object.Etag = source.Etag
	put.Object.Checksum = source.Checksum
	return c.copy(ctx, from, 0, put, options)
}

// CopyPart is Copy for a range of an object, as a part of an upload. It reads the
// range, to learn its CRC, and writes it to seen before it calls digest.
func (c *Client) CopyPart(ctx context.Context, from *Handle, offset, length int64, to Upload, number int, seen io.Writer, digest func() Digest) (Part, error) {
	put := to.put(number)
	if size := from.found.Object.Size; length < 0 || length > size-offset {
		return Part{}, public(fault.Invalid("%d bytes at %d lie outside the source, which has %d", length, offset, size))
	}
	if err := from.Read(ctx, io.MultiWriter(seen, objectSummer{put.Object}), offset, length); err != nil {
		return Part{}, err
	}
	object, err := c.copy(ctx, from, offset, put, PutOptions{Digest: digest})
	return partOf(number, object), err
}

func (c *Client) copy(ctx context.Context, from *Handle, offset int64, put *api.Put, options PutOptions) (Object, error) {
	if err := cmp.Or(options.digest(put), validate.Put(put)); err != nil {
		return Object{}, public(err)
	}
	response, err := c.meta.Copy(ctx, &api.CopyRequest{Source: from.found.Object.Id, Offset: offset, Put: put})
	return outcome("copy to", put, response.GetResult(), err)
}
