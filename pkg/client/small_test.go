package client_test

import (
	"bytes"
	"errors"
	"fmt"
	"path/filepath"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/pkg/client"
)

func expectBytes(t *testing.T, handle *client.Handle, want []byte) {
	t.Helper()
	var got bytes.Buffer
	if err := handle.Read(t.Context(), &got, 0, -1); err != nil || !bytes.Equal(got.Bytes(), want) {
		t.Fatalf("%s: read %d bytes of %d: %v", handle.Object().Key, got.Len(), len(want), err)
	}
}

func TestConcurrentPutsShareStripesAndFailAlone(t *testing.T) {
	s := start(t, "rs-2-1", 1, 1, 1)
	const objects = 200
	edges := []int{0, 1, 4096, 4097, 1 << 20, 1<<20 + 1}
	size := func(i int) int {
		if i < len(edges) {
			return edges[i]
		}
		return i * 37
	}
	var puts errgroup.Group
	for i := range objects {
		puts.Go(func() error {
			if _, err := s.Put(t.Context(), "missing", "k", bytes.NewReader(noise(i)), client.PutOptions{}); !errors.Is(err, client.ErrNoBucket) {
				return fmt.Errorf("into a missing bucket: %w", err)
			}
			// Half of the hints are wrong.
			_, err := s.Put(t.Context(), "b", fmt.Sprint(i), bytes.NewReader(noise(size(i))), client.PutOptions{SizeHint: int64(size(i) >> (i % 2))})
			return err
		})
	}
	must(t, puts.Wait())
	for i := range objects {
		handle, err := s.Open(t.Context(), "b", fmt.Sprint(i))
		must(t, err)
		expectBytes(t, handle, noise(size(i)))
	}
	if stripes := s.cluster.AwaitStatus("a status", func(*api.StatusResponse) bool { return true }).Stripes.Total; stripes > objects/2 {
		t.Errorf("%d objects took %d stripes", objects, stripes)
	}
}

func TestAReaderFollowsItsObjectThroughCompaction(t *testing.T) {
	s := start(t, "rs-2-1", 1, 1, 1)
	var handles []*client.Handle
	for i := range 20 {
		handle, _ := s.put(t, fmt.Sprint(i), bytes.NewReader(noise(1000+i)))
		handles = append(handles, handle)
	}
	s.put(t, "0", bytes.NewReader(noise(999)))
	s.cluster.Set("delete-grace", "0")
	s.cluster.Set("compact-after", "0")
	s.cluster.AwaitStatus("one stripe on disk", func(status *api.StatusResponse) bool {
		return status.Stripes.Total == 1 && s.blockFiles(t) == 3
	})
	for i, handle := range handles[1:] {
		expectBytes(t, handle, noise(1001+i))
	}
	if err := handles[0].Read(t.Context(), new(bytes.Buffer), 0, -1); !errors.Is(err, client.ErrConflict) || errors.Is(err, client.ErrNoObject) {
		t.Errorf("reading a version that is gone gave %v", err)
	}
}

func (s store) blockFiles(t *testing.T) int {
	files, err := filepath.Glob(filepath.Join(s.cluster.NodeDir("*"), "blocks", "*", "*"))
	must(t, err)
	return len(files)
}

func TestAPutAfterAChangeOfLayoutFollowsIt(t *testing.T) {
	s := start(t, "rs-2-1", 1, 1, 1, 1)
	for _, code := range []string{"rs-3-1", "rs-2-2", "rs-2-1"} {
		for range 3 { // A busy client reserves its next stripe ahead.
			s.put(t, "before", bytes.NewReader(noise(10)))
		}
		_, err := s.admin.ApplyLayout(t.Context(), &api.ApplyLayoutRequest{Code: code})
		must(t, err)
		if _, stripes := s.put(t, "after", bytes.NewReader(noise(10))); stripes[0].Code != code {
			t.Errorf("got a stripe of %s, want %s", stripes[0].Code, code)
		}
	}
}
