//go:build netns

package recovery

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"sync"

	"github.com/d3store/d3store/e2e/internal/rig"
	"github.com/d3store/d3store/pkg/client"
)

// Every object is cut from one ring of noise, since making fresh noise would take
// longer than storing it. The ring's length is prime, so no two blocks line up.
const ringBytes, ringStride = 4_194_301, 104_729

var ring = sync.OnceValue(func() []byte { return rig.Bytes(1, ringBytes) })

// object is stored data that follows from its number.
type object struct {
	Number int
	Size   int64
}

func (o object) key() string { return fmt.Sprintf("%07d", o.Number) }

func (o object) content() *content { return &content{at: o.Number * ringStride % ringBytes} }

func (o object) put(ctx context.Context, c *client.Client) error {
	_, err := c.Put(ctx, rig.Bucket, o.key(), io.LimitReader(o.content(), o.Size), client.PutOptions{SizeHint: o.Size})
	return err
}

// check gets the object and compares every byte.
func (o object) check(ctx context.Context, c *client.Client) error {
	handle, err := c.Open(ctx, rig.Bucket, o.key())
	if err != nil {
		return err
	}
	want := o.content()
	if err = handle.Read(ctx, want, 0, -1); err == nil && want.passed != o.Size {
		err = fmt.Errorf("object %s has %d bytes, not %d", o.key(), want.passed, o.Size)
	}
	return err
}

// content yields an object's bytes when read, and expects them when written to.
type content struct {
	at     int
	passed int64
}

func (c *content) next(most int) []byte {
	part := ring()[c.at:min(c.at+most, ringBytes)]
	c.at, c.passed = (c.at+len(part))%ringBytes, c.passed+int64(len(part))
	return part
}

func (c *content) Read(data []byte) (int, error) { return copy(data, c.next(len(data))), nil }

func (c *content) Write(data []byte) (int, error) {
	for done := 0; done < len(data); {
		want := c.next(len(data) - done)
		if !bytes.HasPrefix(data[done:], want) {
			return done, fmt.Errorf("wrong bytes before offset %d", c.passed)
		}
		done += len(want)
	}
	return len(data), nil
}
