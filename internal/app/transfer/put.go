package transfer

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"os"

	"github.com/d3store/d3store/pkg/client"
)

// EnsureBucket makes a bucket unless it exists. It looks first, because a read costs the
// Raft log nothing.
func (c Copier) EnsureBucket(ctx context.Context, bucket string) error {
	_, err := c.Client.List(ctx, bucket, client.ListOptions{Limit: 1})
	if errors.Is(err, client.ErrNoBucket) {
		err = c.Client.CreateBucket(ctx, bucket)
	}
	if errors.Is(err, client.ErrBucketExists) {
		return nil
	}
	return err
}

// PutTree stores the files under dir as objects under to, whose bucket must exist. It
// also writes their bytes to progress, from many goroutines.
func (c Copier) PutTree(ctx context.Context, dir string, to Location, progress io.Writer) (Totals, error) {
	b := c.NewBatch(ctx)
	err := Walk(dir, func(path, name string, info fs.FileInfo, err error) error {
		switch {
		case errors.Is(err, ErrNotAFile):
			b.skip(path, err.Error())
		case err != nil:
			b.fail(path, err)
		default:
			object := Location{Bucket: to.Bucket, Key: to.Folder() + name}
			return b.Start(path, info.Size(), func(ctx context.Context) (int64, error) {
				return c.PutFile(ctx, path, info.Size(), object, progress)
			})
		}
		return b.ctx.Err()
	})
	return b.Wait(err)
}

// PutFile stores one file of about size bytes, and returns the size of the object. It
// also writes the bytes to progress.
func (c Copier) PutFile(ctx context.Context, path string, size int64, to Location, progress io.Writer) (int64, error) {
	file, err := os.Open(path)
	if err != nil {
		return 0, err
	}
	defer file.Close()
	object, err := c.Client.Put(ctx, to.Bucket, to.Key, io.TeeReader(file, progress), client.PutOptions{SizeHint: size})
	return object.Size, err
}
