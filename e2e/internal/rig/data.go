package rig

import (
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"

	"golang.org/x/sync/errgroup"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/pkg/client"
)

// Bucket is where Store puts objects.
const Bucket = "test"

const parallel = 4

// Object is a stored object whose bytes are Noise.
type Object struct {
	Key  string
	Seed uint64
	Size int64
}

// Put stores an object in Bucket, which must exist.
func (o Object) Put(ctx context.Context, c *client.Client) error { return o.put(ctx, c, o.Size) }

// putAlone stores an object in stripes of its own, bypassing the client's packer. The
// packer reserves stripes ahead, and one that it gives back leaves its slot behind the
// others until the next put, which would upset the tests that count the blocks of whole
// periods.
func (o Object) putAlone(ctx context.Context, c *client.Client) error {
	const tooLargeToPack = 1<<20 + 1
	return o.put(ctx, c, max(o.Size, tooLargeToPack))
}

func (o Object) put(ctx context.Context, c *client.Client, hint int64) error {
	_, err := c.Put(ctx, Bucket, o.Key, io.LimitReader(Noise(o.Seed), o.Size), client.PutOptions{SizeHint: hint})
	return err
}

// Check reads the object back and compares every byte.
func (o Object) Check(ctx context.Context, c *client.Client) error {
	handle, err := c.Open(ctx, Bucket, o.Key)
	if err != nil {
		return err
	}
	same := &comparer{want: Noise(o.Seed)}
	err = handle.Read(ctx, same, 0, -1)
	if err == nil && same.compared != o.Size {
		err = fmt.Errorf("%s has %d bytes, not %d", o.Key, same.compared, o.Size)
	}
	return err
}

// comparer is a writer that fails unless it is given the bytes of want.
type comparer struct {
	want     io.Reader
	buffer   []byte
	compared int64
}

func (c *comparer) Write(data []byte) (int, error) {
	if len(c.buffer) < len(data) {
		c.buffer = make([]byte, len(data))
	}
	if _, err := io.ReadFull(c.want, c.buffer[:len(data)]); err != nil || string(c.buffer[:len(data)]) != string(data) {
		return 0, fmt.Errorf("wrong bytes at or after %d", c.compared)
	}
	c.compared += int64(len(data))
	return len(data), nil
}

// Store puts objects of one size under a prefix. None shares a stripe. A few go
// one at a time, so that their stripes are in order.
func (c *Cluster) Store(prefix string, count int, size int64) []Object {
	c.TB.Helper()
	if err := c.Client.CreateBucket(c.TB.Context(), Bucket); !errors.Is(err, client.ErrBucketExists) {
		Must(c.TB, err)
	}
	objects := make([]Object, count)
	for i := range objects {
		c.seeds++
		objects[i] = Object{Key: fmt.Sprintf("%s%05d", prefix, i), Seed: c.seeds, Size: size}
	}
	const few = 32
	atOnce := parallel
	if count < few {
		atOnce = 1
	}
	c.each(objects, atOnce, Object.putAlone)
	return objects
}

// Check reads objects back and compares every byte.
func (c *Cluster) Check(objects []Object) {
	c.TB.Helper()
	c.each(objects, parallel, Object.Check)
}

func (c *Cluster) each(objects []Object, atOnce int, do func(Object, context.Context, *client.Client) error) {
	c.TB.Helper()
	group, ctx := errgroup.WithContext(c.TB.Context())
	group.SetLimit(atOnce)
	for _, object := range objects {
		group.Go(func() error { return do(object, ctx, c.Client) })
	}
	Must(c.TB, group.Wait())
}

// Stripes returns the record of every live stripe, oldest first.
func (c *Cluster) Stripes() []*api.Stripe {
	c.TB.Helper()
	var stripes []*api.Stripe
	var after uint64
	for {
		page, err := c.Admin.ListStripes(c.TB.Context(), &api.ListStripesRequest{After: after})
		Must(c.TB, err)
		stripes = append(stripes, page.Stripes...)
		after = page.Next
		if after == 0 {
			return stripes
		}
	}
}

// Glob returns the paths that match a pattern in any of the server's directories.
func (p *Process) Glob(pattern string) []string {
	var paths []string
	for _, dir := range p.Dirs() {
		matches, err := filepath.Glob(filepath.Join(dir, pattern))
		Must(p.tb, err)
		paths = append(paths, matches...)
	}
	return paths
}

// BlockFiles returns the paths of the blocks in the datanode's directories.
func (p *Process) BlockFiles() []string { return p.Glob("blocks/*/*") }

// BlockFile returns the path of the copy that a stripe's record names.
func (c *Cluster) BlockFile(stripe *api.Stripe, index int) string {
	c.TB.Helper()
	block := stripe.Blocks[index]
	name := fmt.Sprintf("%016x-%02d-%x", stripe.Id, index, block.Epoch)
	paths := c.Server(block.Node).Glob("blocks/*/" + name)
	if len(paths) != 1 {
		c.TB.Fatalf("node %s has %d files named %s", block.Node, len(paths), name)
	}
	return paths[0]
}
