package client

import (
	"context"
	"errors"
	"io"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/blockformat"
	"github.com/d3store/d3store/internal/base/extents"
	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/internal/base/stripeinfo"
)

// maxMoves is how often a reader follows an object without getting a byte of it.
const maxMoves = 3

// Handle is one version of an object. It stays readable for as long as its key
// has it, and in any case for delete-grace after Open; then it gives ErrConflict.
// It holds no resources, and is safe for concurrent use.
type Handle struct {
	client *Client
	bucket string
	found  *api.LookupResponse
}

// Open finds the object that a key has now.
func (c *Client) Open(ctx context.Context, bucket, key string) (*Handle, error) {
	found, err := c.lookup(ctx, bucket, key, false)
	if err != nil {
		return nil, err
	}
	return &Handle{client: c, bucket: bucket, found: found}, nil
}

// Object describes the object.
func (h *Handle) Object() Object { return objectOf(h.bucket, h.found.Object) }

// Parts returns the number, size and checksum of the parts that the object was
// uploaded in, if any.
func (h *Handle) Parts() []Part { return partsOf(h.found.Parts) }

// Read writes length bytes from offset to w. A length of -1, or one that passes
// the end, reads to the end. After an error, w has had a correct first part.
func (h *Handle) Read(ctx context.Context, w io.Writer, offset, length int64) error {
	object := h.found.Object
	if offset < 0 || offset > object.Size || length < -1 {
		return objectError("get", h.bucket, object.Key, fault.Invalid("the range starts at byte %d, but the object has %d", offset, object.Size))
	}
	if length == -1 || length > object.Size-offset {
		length = object.Size - offset
	}
	if length == object.Size {
		w = &wholeChecker{Writer: w, left: length, want: object.Crc32C}
	}
	return objectError("get", h.bucket, object.Key, h.read(ctx, &countingWriter{Writer: w}, offset, length))
}

// read writes a range that lies within the object. It follows the object if compaction moves
// it during a read that outlasts delete-grace. It asks for this object's id, so it cannot splice two versions.
func (h *Handle) read(ctx context.Context, w *countingWriter, offset, length int64) error {
	found := h.found
	for movesWithoutProgress := 0; ; movesWithoutProgress++ {
		before := w.written
		rest := extents.Clip(found.Extents, offset+before, length-before)
		err := h.client.stripes.NewReader(found.Stripes, found.Nodes).Read(ctx, w, rest)
		if w.written > before {
			movesWithoutProgress = 0
		}
		if fault.Reason(err) != api.Reason_REASON_CONFLICT || w.failed || movesWithoutProgress == maxMoves {
			return err
		}
		moved, lookupErr := h.client.meta.Lookup(ctx, &api.LookupRequest{Bucket: h.bucket, Key: h.found.Object.Key, Id: h.found.Object.Id})
		if reason := fault.Reason(lookupErr); reason == api.Reason_REASON_NO_OBJECT || reason == api.Reason_REASON_NO_BUCKET {
			return err
		}
		if lookupErr != nil {
			return lookupErr
		}
		found = moved
	}
}

// countingWriter notes how many bytes have been written, and whether the last write failed.
type countingWriter struct {
	io.Writer
	written int64
	failed  bool
}

func (c *countingWriter) Write(data []byte) (int, error) {
	n, err := c.Writer.Write(data)
	c.written += int64(n)
	c.failed = err != nil
	return n, err
}

// wholeChecker holds back an object's last bytes unless its CRC is right, so that
// nobody can take a bad read for a complete one.
type wholeChecker struct {
	io.Writer
	left      int64
	crc, want uint32
}

func (c *wholeChecker) Write(data []byte) (int, error) {
	c.crc = blockformat.CRC(c.crc, data)
	c.left -= int64(len(data))
	if c.left == 0 && c.crc != c.want {
		return 0, &matched{errors.New("its bytes do not match its checksum; run `d3ctl fsck --deep`"), ErrUnreadable}
	}
	return c.Writer.Write(data)
}

// Stripe says where part of an object is stored.
type Stripe struct {
	ID     uint64
	Code   string
	Blocks []Block
}

// Block says where one block of a stripe is stored. Node and Rack are empty if it
// has not been written yet.
type Block struct {
	Index int
	Node  string
	Rack  string
	Size  int64
}

// Stripes returns the object's stripes, in order.
func (h *Handle) Stripes(ctx context.Context) ([]Stripe, error) {
	reader := h.client.stripes.NewReader(h.found.Stripes, h.found.Nodes)
	var stripes []Stripe
	for i := range h.found.Extents {
		found, err := reader.Find(ctx, h.found.Extents[i:])
		if err != nil {
			return nil, objectError("stat", h.bucket, h.found.Object.Key, err)
		}
		stripe := Stripe{ID: found.Id, Code: found.Code}
		for index, block := range found.Blocks {
			stripe.Blocks = append(stripe.Blocks, Block{Index: index, Node: block.Node, Rack: reader.Rack(block.Node), Size: stripeinfo.BlockBytes(found)})
		}
		stripes = append(stripes, stripe)
	}
	return stripes, nil
}
