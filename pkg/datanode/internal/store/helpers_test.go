package store

import (
	"bytes"
	"errors"
	"io"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/d3store/d3store/internal/base/blockformat"
	"github.com/d3store/d3store/internal/base/vfs"
)

const (
	testCluster  = "000102030405060708090a0b0c0d0e0f"
	otherCluster = "ffffffffffffffffffffffffffffffff"
)

var first = Name{Stripe: 0x1122334455667788, Index: 3}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Fatalf("got error %v, want %v", got, want)
	}
}

func claimed(t *testing.T, f vfs.FS, capacityBytes int64, dirs ...string) *Store {
	t.Helper()
	s, err := Open(f, "n1", dirs, capacityBytes)
	must(t, err)
	must(t, s.Claim(testCluster, nil))
	return s
}

func noise(seed byte, length int) []byte {
	data := make([]byte, length)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data)
	return data
}

func contentOf(data []byte) Content { return Content{int64(len(data)), blockformat.CRC(0, data)} }

func put(s *Store, name Name, data []byte) error { return putAs(s, name, data, false) }

// putAs writes in pieces that straddle the chunks.
func putAs(s *Store, name Name, data []byte, repair bool) error {
	w, err := s.Create(name, repair)
	if err != nil {
		return err
	}
	defer w.Close()
	for piece := range slices.Chunk(data, 50_000) {
		if err := w.Write(piece); err != nil {
			return err
		}
	}
	_, err = w.Commit()
	return err
}

var errWrongBytes = errors.New("wrong bytes were returned")

// check returns nil if the copy reads back as data.
func check(s *Store, name Name, data []byte) error {
	r, err := s.Open(AnyDisk, name, contentOf(data))
	if err != nil {
		return err
	}
	defer r.Close()
	got := make([]byte, len(data))
	if err := r.ReadAt(got, 0); err != nil {
		return err
	}
	if !bytes.Equal(got, data) {
		return errWrongBytes
	}
	return r.Verify(nil)
}

func rawFile(t *testing.T, s *Store, name Name) []byte {
	t.Helper()
	file, err := s.allDisks()[0].fs.Open(s.allDisks()[0].blockPath(name))
	must(t, err)
	defer file.Close()
	raw, err := io.ReadAll(io.NewSectionReader(file, 0, math.MaxInt64))
	must(t, err)
	return raw
}

func setRawFile(t *testing.T, s *Store, name Name, raw []byte) {
	t.Helper()
	must(t, s.allDisks()[0].prepareShard(shardOf(name.Stripe)))
	must(t, vfs.WriteFile(s.allDisks()[0].fs, s.allDisks()[0].blockPath(name), raw))
}

func walked(t *testing.T, s *Store, stripes map[uint64]bool) []Name {
	t.Helper()
	var all []Name
	must(t, s.Walk(stripes, func(names []Name) error { all = append(all, names...); return nil }))
	return all
}

// reuse is Reuse for a caller that does not know the epochs.
func reuse(s *Store, name Name, want Content) uint64 { return s.Reuse(name, want, s.ListEpochs(name)) }
