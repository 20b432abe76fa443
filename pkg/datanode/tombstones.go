package datanode

import (
	"bytes"
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/d3store/d3store/api"
)

const (
	// The leader takes at most these many stripes, or copies, in one call.
	stripesPerListing = 10_000
	confirmBatch      = 1000
)

// unlinkTombstoned unlinks the copies that have a tombstone, in the given stripes
// or with nil in all. It returns an error if the leader could not be asked.
func (w *sweeper) unlinkTombstoned(ctx context.Context, stripes map[uint64]bool) error {
	if stripes == nil {
		return w.pageTombstones(ctx, nil)
	}
	for part := range slices.Chunk(slices.Sorted(maps.Keys(stripes)), stripesPerListing) {
		if err := w.pageTombstones(ctx, part); err != nil {
			return err
		}
	}
	return nil
}

// pageTombstones fetches the tombstones of the given stripes, or with nil of all, a page
// at a time, and acts on each page.
func (w *sweeper) pageTombstones(ctx context.Context, stripes []uint64) error {
	var after []byte
	for {
		page, err := w.fleet.ListTombstones(ctx, &api.ListTombstonesRequest{Caller: w.caller, Stripes: stripes, After: after})
		if err != nil {
			return err
		}
		for _, stripe := range page.LaterStripes {
			w.tombstoneResweeps.add(stripe, time.Now())
		}
		for copies := range slices.Chunk(page.Copies, confirmBatch) {
			if err := w.unlinkAndConfirm(ctx, copies); err != nil {
				return err
			}
		}
		if len(page.Next) == 0 {
			return nil
		}
		if bytes.Equal(page.Next, after) {
			return errors.New("the leader's list of tombstones does not advance")
		}
		after = page.Next
	}
}

// unlinkAndConfirm unlinks copies, and tells the leader which are gone. It does not sync
// in between: a copy that a power cut brings back has no record, so the next whole sweep
// moves it to the trash.
func (w *sweeper) unlinkAndConfirm(ctx context.Context, copies []*api.Copy) error {
	var gone []*api.Copy
	for _, c := range copies {
		if err := w.store.Remove(nameOf(c)); err != nil {
			w.log.Warn("could not unlink a deleted block", "error", err)
			w.tombstoneResweeps.add(c.Stripe, time.Now())
			continue
		}
		gone = append(gone, c)
	}
	if len(gone) == 0 {
		return nil
	}
	_, err := w.fleet.ConfirmTombstones(ctx, &api.ConfirmTombstonesRequest{Caller: w.caller, Copies: gone})
	return err
}
