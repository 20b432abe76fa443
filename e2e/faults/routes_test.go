//go:build netns

package faults

import (
	"bytes"
	"context"
	"errors"
	"io"

	"github.com/d3store/d3store/e2e/internal/rig"
	"github.com/d3store/d3store/pkg/client"
)

const nativeRoute, s3Route = "native", "s3"

// errRefused is matched by the error of a write whose condition did not hold.
var errRefused = errors.New("refused")

// sighting is what a read says of a key.
type sighting struct {
	etag string // or absent
	size int64
}

// route is one way to reach the store. Each call tries once. A condition is empty,
// absent or an ETag.
type route interface {
	name() string
	put(ctx context.Context, key string, v value, condition string) error
	// upload puts an object in parts. Its ETag must be that of an upload of one part.
	upload(ctx context.Context, key string, v value) error
	// copy fails if the source no longer has the ETag.
	copy(ctx context.Context, from, etag, to string) error
	remove(ctx context.Context, key string) error
	stat(ctx context.Context, key string) (sighting, error)
	// get reads to the end if length is -1. It may see the object and then fail.
	get(ctx context.Context, key string, offset, length int64, w io.Writer) (sighting, error)
	list(ctx context.Context, prefix string) (map[string]sighting, error)
}

// native is the Go library.
type native struct {
	*client.Client
	// opened hears of each object that a get finds.
	opened func(context.Context, *client.Handle)
}

func (native) name() string { return nativeRoute }

func (n native) put(ctx context.Context, key string, v value, condition string) error {
	options := client.PutOptions{Digest: func() client.Digest { return client.Digest{ETag: v.etag} }}
	if v.seed%2 == 0 {
		options.SizeHint = int64(v.size)
	}
	if options.Condition.IfMatch = condition; condition == absent {
		options.Condition = client.Condition{IfNoneMatch: "*"}
	}
	_, err := n.Put(ctx, rig.Bucket, key, bytes.NewReader(v.bytes()), options)
	if errors.Is(err, client.ErrCondition) || errors.Is(err, client.ErrNoObject) {
		return errors.Join(errRefused, err)
	}
	return err
}

func (n native) upload(ctx context.Context, key string, v value) error {
	upload, err := n.CreateUpload(ctx, client.Upload{Bucket: rig.Bucket, Key: key})
	if err != nil {
		return err
	}
	data := v.bytes()
	pieces := [][]byte{data[:len(data)/3], data[len(data)/3:]}
	for i, piece := range pieces {
		if _, err := n.PutPart(ctx, upload, i+1, bytes.NewReader(piece), client.PutOptions{}); err != nil {
			return err // The upload is left to expire.
		}
	}
	_, parts, _, err := n.Parts(ctx, upload, 0, len(pieces))
	if err == nil {
		_, err = n.CompleteUpload(ctx, upload, parts, client.Digest{ETag: v.etag}, client.Condition{})
	}
	return err
}

func (n native) copy(ctx context.Context, from, etag, to string) error {
	source, err := n.Open(ctx, rig.Bucket, from)
	if err != nil {
		return err
	}
	if source.Object().ETag != etag {
		return errors.New("the source has changed")
	}
	_, err = n.Copy(ctx, source, rig.Bucket, to, client.PutOptions{})
	return err
}

func (n native) remove(ctx context.Context, key string) error {
	_, err := n.Delete(ctx, rig.Bucket, key)
	return err
}

func (n native) stat(ctx context.Context, key string) (sighting, error) {
	object, err := n.Stat(ctx, rig.Bucket, key)
	if errors.Is(err, client.ErrNoObject) {
		return sighting{etag: absent}, nil
	}
	return sighting{object.ETag, object.Size}, err
}

func (n native) get(ctx context.Context, key string, offset, length int64, w io.Writer) (sighting, error) {
	handle, err := n.Open(ctx, rig.Bucket, key)
	if errors.Is(err, client.ErrNoObject) {
		return sighting{etag: absent}, nil
	} else if err != nil {
		return sighting{}, err
	}
	n.opened(ctx, handle)
	return sighting{handle.Object().ETag, handle.Object().Size}, handle.Read(ctx, w, offset, length)
}

func (n native) list(ctx context.Context, prefix string) (map[string]sighting, error) {
	listed := map[string]sighting{}
	for options := (client.ListOptions{Prefix: prefix}); ; {
		page, err := n.List(ctx, rig.Bucket, options)
		for _, object := range page.Objects {
			listed[object.Key] = sighting{object.ETag, object.Size}
		}
		if options.After = page.Next; err != nil || page.Next == "" {
			return listed, err
		}
	}
}
