//go:build netns

package faults

import (
	"bytes"
	"context"
	"errors"
	"strings"
)

// caller makes calls by one route, checks their bytes, and adds them to the history.
type caller struct {
	*workload
	number int
	route  route
}

func (c caller) begin(verb, key string) event {
	return event{Client: c.number, Verb: c.route.name() + " " + verb, Key: key, Outcome: done, Began: c.journal.now()}
}

func (c caller) count(e event, err error) {
	if err == nil || errors.Is(err, errRefused) {
		c.journal.calls.add(succeeded + e.Verb)
		return
	}
	c.journal.calls.add(failed + e.Verb)
	c.journal.note("  client %d: %s %s, begun at %.3f: %v", c.number, e.Verb, e.Key, e.Began.Seconds(), err)
	// The library has kept them from us, but they got past every block's checksum.
	if strings.Contains(err.Error(), "do not match its checksum") {
		c.journal.fail("%s %s met wrong bytes: %v", e.Verb, e.Key, err)
	}
}

func (c caller) write(verb, key, etag, condition string, call func() error) error {
	e := c.begin(verb, key)
	e.Write, e.Value, e.If = true, etag, condition
	err := call()
	if errors.Is(err, errRefused) {
		e.Outcome = refused
	} else if err != nil {
		e.Outcome = unknown
	}
	c.journal.record(e)
	c.count(e, err)
	return err
}

func (c caller) put(ctx context.Context, key string, v value, condition string) error {
	return c.write("put", key, v.etag, condition, func() error { return c.route.put(ctx, key, v, condition) })
}

func (c caller) upload(ctx context.Context, key string, v value) error {
	return c.write("upload", key, v.etag, "", func() error { return c.route.upload(ctx, key, v) })
}

func (c caller) copy(ctx context.Context, from, etag, to string) error {
	return c.write("copy", to, etag, "", func() error { return c.route.copy(ctx, from, etag, to) })
}

func (c caller) remove(ctx context.Context, key string) error {
	return c.write("delete", key, absent, "", func() error { return c.route.remove(ctx, key) })
}

// saw records a read, and returns the value that it found: no bytes, if none.
func (c caller) saw(e event, seen sighting) value {
	e.Value = seen.etag
	c.journal.record(e)
	stored, _ := c.values.Load(seen.etag)
	v, known := stored.(value)
	if seen.etag != absent && (!known || int64(v.size) != seen.size) {
		c.journal.fail("%s %s found %d bytes with the ETag %q, which nobody wrote", e.Verb, e.Key, seen.size, seen.etag)
	}
	return v
}

func (c caller) stat(ctx context.Context, key string) (sighting, error) {
	e := c.begin("stat", key)
	seen, err := c.route.stat(ctx, key)
	if c.count(e, err); err == nil {
		c.saw(e, seen)
	}
	return seen, err
}

// get checks even the bytes that came before an error.
func (c caller) get(ctx context.Context, key string, offset, length int64) error {
	var got bytes.Buffer
	e := c.begin("get", key)
	seen, err := c.route.get(ctx, key, offset, length, &got)
	if c.count(e, err); err != nil && seen.etag == "" {
		return err
	}
	want := c.saw(e, seen).bytes()
	if want = want[min(offset, int64(len(want))):]; length >= 0 {
		want = want[:min(length, int64(len(want)))]
	}
	if !bytes.HasPrefix(want, got.Bytes()) || err == nil && got.Len() != len(want) {
		c.journal.fail("%s %s of %s gave %d wrong bytes for the %d at %d", e.Verb, key, seen.etag, got.Len(), len(want), offset)
	}
	return err
}

// list is a read of every key under the prefix, listed or not.
func (c caller) list(ctx context.Context, prefix string) error {
	e := c.begin("list", prefix)
	listed, err := c.route.list(ctx, prefix)
	if c.count(e, err); err != nil {
		return err
	}
	for _, key := range c.keysUnder(prefix) {
		if _, ok := listed[key]; !ok {
			listed[key] = sighting{etag: absent}
		}
	}
	for key, seen := range listed {
		e.Key = key
		c.saw(e, seen)
	}
	return nil
}
