package state

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/stripeinfo"
	"github.com/d3store/d3store/pkg/meta/internal/record"
)

// Each case writes all but the last that fits straight into its table, since
// thousands of commands would take long.
func TestCountsStopAtTheirLimits(t *testing.T) {
	r := newRig(t)
	id := r.put("k").Id
	tx, err := r.db.begin(true)
	must(t, err)
	defer func() { must(t, tx.bolt.Rollback()) }()
	lastFits := func(want string, add func(name string) error) {
		t.Helper()
		must(t, add("last"))
		if err := add("over"); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}

	for i := range MaxBuckets - 2 {
		tx.putKey(bucketsTable, fmt.Appendf(nil, "c%05d", i))
	}
	lastFits("10000 buckets", tx.createBucket)

	for i := range maxAccessKeys - 1 {
		tx.putKey(accessKeysTable, fmt.Appendf(nil, "%05d", i))
	}
	lastFits("5000 access keys", func(name string) error {
		_, err := tx.createAccessKey(&api.AccessKey{Id: name, Name: name})
		return err
	})

	tx.Cluster().Holds = slices.Repeat([]*record.Hold{{Until: 1}}, maxHolds-1)
	lastFits("1000 backups", func(name string) error { return tx.addHold(&record.Hold{From: int64(name[0]), Until: 1}) })

	created, err := tx.createUpload(&api.CreateUploadRequest{Bucket: "b", Upload: &api.Upload{Key: "u"}})
	must(t, err)
	part := &api.Part{Number: 1, Id: tx.newID()}
	put := &api.Put{Bucket: "b", Object: &api.Object{Key: "u", Size: stripeinfo.MaxStripesPerWrite + 1}, Upload: created.Upload.Id}
	put.Extents = slices.Repeat([]*api.Extent{{Stripe: id, Length: 1}}, int(put.Object.Size))
	tx.put(partsTable, numberKey(put.Upload, 1), part)
	tx.put(contentsTable, numberKey(part.Id), &record.Content{Extents: put.Extents})
	_, joined := tx.completeUpload(&api.CompleteUploadRequest{Put: put, Parts: []*api.Part{part}})
	for _, err := range []error{joined, checkExtents(put, map[uint64]*api.Stripe{id: tx.Stripe(id)})} {
		if err == nil || !strings.Contains(err.Error(), "100000 extents") {
			t.Errorf("got %v", err)
		}
	}
}
