package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/blockio"
	"github.com/d3store/d3store/internal/fault"
	"github.com/d3store/d3store/internal/names"
)

// PutOptions may be left empty.
type PutOptions struct {
	// SizeHint is the expected size, or 0 if unknown. It helps placement, and a
	// wrong one does no harm.
	SizeHint int64
	// Metadata is up to 8 KiB of text that is stored with the object.
	Metadata map[string]string
}

// Put stores what r yields until io.EOF under a key of up to 1024 bytes of UTF-8,
// in place of any object there. Any other error from r stores nothing.
func (c *Client) Put(ctx context.Context, bucket, key string, r io.Reader, options PutOptions) (Object, error) {
	if err := cmp.Or(names.CheckBucket(bucket), names.CheckKey(key), names.CheckMetadata(options.Metadata)); err != nil {
		return Object{}, public(err)
	}
	object, err := c.put(ctx, bucket, key, r, options)
	return object, objectError("put", bucket, key, err)
}

func (c *Client) put(ctx context.Context, bucket, key string, r io.Reader, options PutOptions) (Object, error) {
	source := newSource(r, options.SizeHint)
	defer source.close()
	w := c.newWrite(ctx, bucket)
	defer w.close()
	if err := w.store(source); err != nil {
		return Object{}, err
	}
	put := &api.Put{Bucket: bucket, Object: &api.Object{Key: key, Size: source.size, Crc32C: source.crc, Metadata: options.Metadata}}
	for _, stripe := range w.stripes {
		put.Extents = append(put.Extents, &api.Extent{Stripe: stripe.Id, Length: stripe.Length})
	}
	results, err := w.commit(put)
	if err != nil {
		return Object{}, err
	}
	if result := results[0]; result.Message != "" {
		return Object{}, fault.Errorf(result.Reason, "%s", result.Message)
	}
	put.Object.ModifiedUnixNano = results[0].ModifiedUnixNano
	return objectOf(bucket, put.Object), nil
}

// source is the bytes of an object. It looks ahead, so that no stripe is reserved
// for bytes that never come.
type source struct {
	reader io.Reader
	hint   int64
	frame  *blockio.Frame
	ahead  []byte
	ended  bool
	size   int64 // taken so far
	crc    uint32
}

func newSource(r io.Reader, hint int64) *source {
	return &source{reader: r, hint: hint, frame: blockio.NewFrame()}
}

func (s *source) close() { s.frame.Release() }

// left reports whether any bytes remain, and how many, or 0 if that is unknown.
func (s *source) left() (more bool, bytes int64, err error) {
	if len(s.ahead) == 0 {
		n, err := s.fill(s.frame[:])
		if s.ahead = s.frame[:n]; err != nil {
			return false, 0, err
		}
	}
	switch ahead := int64(len(s.ahead)); {
	case s.ended:
		bytes = ahead
	case s.hint-s.size >= ahead:
		bytes = s.hint - s.size
	}
	return len(s.ahead) > 0, bytes, nil
}

// take fills buf, or as much of it as the object has left.
func (s *source) take(buf []byte) (int, error) {
	n := copy(buf, s.ahead)
	s.ahead = s.ahead[n:]
	more, err := s.fill(buf[n:])
	n += more
	s.size, s.crc = s.size+int64(n), blockio.CRC(s.crc, buf[:n])
	return n, err
}

// fill is not io.ReadFull, whose io.ErrUnexpectedEOF could not be told from the
// reader's own: that would store a body that was cut short.
func (s *source) fill(buf []byte) (int, error) {
	filled := 0
	for empty := 0; filled < len(buf) && !s.ended; {
		n, err := s.reader.Read(buf[filled:])
		if filled, empty = filled+n, empty+1; n > 0 {
			empty = 0
		}
		if s.ended = err == io.EOF; err == nil && empty > 100 {
			err = io.ErrNoProgress
		}
		if err != nil && !s.ended {
			return filled, fmt.Errorf("read the object's bytes: %w", err)
		}
	}
	return filled, nil
}

var errTooLarge = &matched{errors.New("the object has more stripes than one write may; split it, or use a larger --block-size"), ErrInvalid}
