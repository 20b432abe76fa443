package client

import (
	"context"
	"errors"
	"io"
	"slices"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/blockio"
	"github.com/d3store/d3store/internal/fault"
	"github.com/d3store/d3store/internal/names"
)

// stripesPerCall is how far ahead a reader asks where blocks are.
const stripesPerCall = 128

// Handle is one version of an object. It stays readable for delete-grace after
// its key is deleted or overwritten. It holds no resources, and is safe for
// concurrent use.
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
	return objectError("get", h.bucket, object.Key, h.read(ctx, w, clip(h.found.Extents, offset, length)))
}

// clip returns the extents that hold a range of an object.
func clip(extents []*api.Extent, offset, length int64) []*api.Extent {
	var clipped []*api.Extent
	for _, extent := range extents {
		if n := min(extent.Length-offset, length); n > 0 {
			clipped = append(clipped, &api.Extent{Stripe: extent.Stripe, Offset: extent.Offset + offset, Length: n})
			length -= n
		}
		offset = max(offset-extent.Length, 0)
	}
	return clipped
}

// read keeps the next span's streams open while it drains the current one, so
// the links do not idle between stripes.
func (h *Handle) read(ctx context.Context, w io.Writer, extents []*api.Extent) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	atlas := h.newAtlas()
	var current *span
	for i, extent := range extents {
		stripe, err := atlas.find(ctx, extents[i:])
		if err != nil {
			return err
		}
		reader, err := newStripeReader(ctx, atlas, stripe)
		if err != nil {
			return err
		}
		for _, next := range reader.spans(extent.Offset, extent.Offset+extent.Length) {
			next.open()
			if err := current.drain(w); err != nil {
				return err
			}
			current = next
		}
	}
	return current.drain(w)
}

// wholeChecker holds back an object's last bytes unless its CRC is right, so that
// nobody can take a bad read for a complete one.
type wholeChecker struct {
	io.Writer
	left      int64
	crc, want uint32
}

func (c *wholeChecker) Write(data []byte) (int, error) {
	c.crc, c.left = blockio.CRC(c.crc, data), c.left-int64(len(data))
	if c.left == 0 && c.crc != c.want {
		return 0, &matched{errors.New("its bytes do not match its checksum; run `d3ctl fsck --deep`"), ErrUnreadable}
	}
	return c.Writer.Write(data)
}

// atlas knows where the blocks of the next few stripes are.
type atlas struct {
	*Client
	stripes []*api.Stripe
	nodes   directory
}

func (h *Handle) newAtlas() *atlas {
	return &atlas{Client: h.client, stripes: h.found.Stripes, nodes: directory{}.learn(h.found.Nodes)}
}

func (a *atlas) known(id uint64) *api.Stripe {
	if i := slices.IndexFunc(a.stripes, func(s *api.Stripe) bool { return s.Id == id }); i >= 0 {
		return a.stripes[i]
	}
	return nil
}

// find returns the stripe of the first extent.
func (a *atlas) find(ctx context.Context, extents []*api.Extent) (*api.Stripe, error) {
	if stripe := a.known(extents[0].Stripe); stripe != nil {
		return stripe, nil
	}
	var ids []uint64
	for _, extent := range extents[:min(len(extents), stripesPerCall)] {
		ids = append(ids, extent.Stripe)
	}
	return a.fetch(ctx, ids...)
}

// fetch asks by stripe and never by key, so a read cannot splice two versions.
// It returns the first stripe.
func (a *atlas) fetch(ctx context.Context, ids ...uint64) (*api.Stripe, error) {
	response, err := a.meta.GetStripes(ctx, &api.GetStripesRequest{Ids: ids})
	if err != nil {
		return nil, err
	}
	a.stripes = response.Stripes
	a.nodes.learn(response.Nodes)
	if stripe := a.known(ids[0]); stripe != nil {
		return stripe, nil
	}
	return nil, fault.Errorf(api.Reason_REASON_NO_OBJECT,
		"it was deleted or overwritten during the read, longer ago than delete-grace, and stripe %s is gone", names.Stripe(ids[0]))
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
	atlas := h.newAtlas()
	var stripes []Stripe
	for i := range h.found.Extents {
		found, err := atlas.find(ctx, h.found.Extents[i:])
		if err != nil {
			return nil, objectError("stat", h.bucket, h.found.Object.Key, err)
		}
		stripe := Stripe{ID: found.Id, Code: found.Code}
		for index, block := range found.Blocks {
			stripe.Blocks = append(stripe.Blocks, Block{index, block.Node, atlas.nodes[block.Node].GetRack(), blockio.BlockBytes(found)})
		}
		stripes = append(stripes, stripe)
	}
	return stripes, nil
}
