package store

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"hash/crc32"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/d3store/d3store/internal/base/blockformat"
	"github.com/d3store/d3store/internal/base/vfs"
	"github.com/d3store/d3store/internal/testkit/vfstest"
)

func TestEveryRangeReadsBack(t *testing.T) {
	s := claimed(t, vfstest.New(), 0, "/d")
	edges := []int{0, 1, chunkBytes - 1, chunkBytes, chunkBytes + 1, 2 * chunkBytes, blockformat.FrameBytes + 7}
	for i, length := range edges {
		name, data := Name{Stripe: uint64(i + 1)}, noise(byte(i), length)
		must(t, put(s, name, data))
		must(t, check(s, name, data))
		r, err := s.Open(AnyDisk, name, contentOf(data))
		must(t, err)
		for j, from := range edges[:i+1] {
			for _, to := range edges[j : i+1] {
				got := make([]byte, to-from)
				if err := r.ReadAt(got, int64(from)); err != nil || !bytes.Equal(got, data[from:to]) {
					t.Errorf("bytes %d to %d of %d differ: %v", from, to, length, err)
				}
			}
		}
		for _, offset := range []int64{-1, int64(length), 1 << 62} {
			if err := r.ReadAt(make([]byte, 1), offset); err == nil || errors.Is(err, ErrBad) {
				t.Errorf("a read at %d of %d bytes is the caller's fault, but got %v", offset, length, err)
			}
		}
		r.Close()
	}
}

// Stored blocks depend on every one of these bytes.
func TestGoldenFile(t *testing.T) {
	dir := t.TempDir()
	s := claimed(t, vfs.OS, 0, dir)
	defer s.Close()
	must(t, put(s, Name{first.Stripe, 3, 0xabc}, []byte("123456789")))
	raw, err := os.ReadFile(filepath.Join(dir, "blocks", "74", "1122334455667788-03-abc"))
	must(t, err)
	want := "4433424b" + "0001" + "0003" + testCluster + "1122334455667788" + "0000000000000009" + "e3069283" + "6eebe198" +
		"313233343536373839" + "564d0c54"
	if got := hex.EncodeToString(raw); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestEveryFlippedByteIsSeen(t *testing.T) {
	s := claimed(t, vfstest.New(), 0, "/d")
	for i, length := range []int{300, 2*chunkBytes + 5} {
		name, data := Name{Stripe: uint64(i + 1)}, noise(1, length)
		must(t, put(s, name, data))
		raw := rawFile(t, s, name)
		for at := range raw {
			// Of a long block, the ends and each side of a chunk's edge will do.
			if inChunk := (at - headerBytes + 2) % chunkBytes; length > chunkBytes && inChunk > 4 && at < len(raw)-20 {
				continue
			}
			raw[at] ^= 1 << (at % 8)
			setRawFile(t, s, name, raw)
			if err := check(s, name, data); !errors.Is(err, ErrBad) {
				t.Fatalf("byte %d of %d flipped: %v", at, len(raw), err)
			}
			raw[at] ^= 1 << (at % 8)
		}
	}
}

func TestGoodBytesInTheWrongPlaceAreSeen(t *testing.T) {
	s, data := claimed(t, vfstest.New(), 0, "/d"), noise(1, 2*chunkBytes)
	// The same data throughout, so that only its place tells the files apart.
	sibling, stranger := Name{first.Stripe, 4, 0}, Name{7, first.Index, 0}
	foreign, err := Open(vfstest.New(), "n1", []string{"/d"}, 0)
	must(t, err)
	must(t, errors.Join(foreign.Claim(otherCluster, nil), put(foreign, first, data)))
	must(t, errors.Join(put(s, first, data), put(s, sibling, data), put(s, stranger, data)))
	own := rawFile(t, s, first)
	head, body, table := own[:headerBytes], own[headerBytes:len(own)-8], own[len(own)-8:]
	for what, raw := range map[string][]byte{
		"another index":          rawFile(t, s, sibling),
		"another stripe":         rawFile(t, s, stranger),
		"another cluster":        rawFile(t, foreign, first),
		"another index's chunks": slices.Concat(head, rawFile(t, s, sibling)[headerBytes:]),
		"chunks changed over":    slices.Concat(head, body[chunkBytes:], body[:chunkBytes], table[4:], table[:4]),
		"cut short":              own[:len(own)-1],
		"grown":                  slices.Concat(own, []byte{0}),
		"empty":                  nil,
	} {
		setRawFile(t, s, first, raw)
		if err := check(s, first, data); !errors.Is(err, ErrBad) {
			t.Errorf("%s: %v", what, err)
		}
	}
	wantError(t, check(s, sibling, noise(2, len(data))), ErrBad)
	wantError(t, check(s, Name{first.Stripe, 4, 1}, data), ErrAbsent)
}

func TestANewerBlockIsRefusedButNotCondemned(t *testing.T) {
	s, data := claimed(t, vfstest.New(), 0, "/d"), noise(1, 10)
	must(t, put(s, first, data))
	raw := rawFile(t, s, first)
	raw[5] = 2
	binary.BigEndian.PutUint32(raw[44:], crc32.Checksum(raw[:44], crc32.MakeTable(crc32.Castagnoli)))
	setRawFile(t, s, first, raw)
	for _, err := range []error{check(s, first, data), put(s, first, data)} {
		if err == nil || errors.Is(err, ErrBad) || !strings.Contains(err.Error(), "format 2") {
			t.Errorf("got %v", err)
		}
	}
}

func TestFormatZeroIsDamage(t *testing.T) {
	m, data := vfstest.New(), noise(1, 10)
	s := claimed(t, m, 0, "/d")
	must(t, put(s, first, data))
	raw := rawFile(t, s, first)
	raw[5] = 0
	binary.BigEndian.PutUint32(raw[44:], blockformat.CRC(0, raw[:44]))
	setRawFile(t, s, first, raw)
	wantError(t, check(s, first, data), ErrBad)

	for _, format := range []string{"0", "-1"} {
		must(t, errors.Join(s.Close(), vfs.WriteFile(m, "/d/"+stampFile, []byte(`{"node":"n1","format":`+format+`}`))))
		s = claimed(t, m, 0, "/d", "/e")
		if failures := s.Failures(); len(failures) != 1 || !strings.Contains(failures[0], "is damaged") {
			t.Errorf("format %s: %v", format, failures)
		}
	}
}

func TestOnlyTheDisksErrorsCondemnABlock(t *testing.T) {
	m, data := vfstest.New(), noise(1, 10)
	s := claimed(t, m, 0, "/d")
	must(t, put(s, first, data))
	for cause, bad := range map[error]bool{syscall.EIO: true, syscall.EMFILE: false} {
		m.SetHook(func(string, string) error { return cause })
		if err := check(s, first, data); err == nil || errors.Is(err, ErrAbsent) || errors.Is(err, ErrBad) != bad {
			t.Errorf("after %v: %v", cause, err)
		}
	}
}

func TestAStoredCopyNeverChanges(t *testing.T) {
	s, data := claimed(t, vfstest.New(), 0, "/d", "/e"), noise(1, 1000)
	must(t, put(s, first, data))
	refused := 0
	for range 60 { // The other disk takes them under the same name, and this one never does.
		if errors.Is(put(s, first, noise(2, 1000)), ErrTaken) {
			refused++
		}
		must(t, check(s, first, data))
	}
	if refused == 0 {
		t.Fatal("other bytes were never refused")
	}
	alone := claimed(t, vfstest.New(), 0, "/d")
	must(t, errors.Join(put(alone, first, data), put(alone, first, data)))
	wantError(t, put(alone, first, noise(2, 1000)), ErrTaken)
}

func TestReuseTakesOnlyAGoodCopy(t *testing.T) {
	m, data := vfstest.New(), noise(1, 1000)
	s := claimed(t, m, 0, "/d")
	must(t, put(s, first, data))
	at := func(epoch uint64) Name { return Name{first.Stripe, first.Index, epoch} }
	if reuse(s, at(1), contentOf(data[1:])) != 0 || reuse(s, Name{first.Stripe, 4, 1}, contentOf(data)) != 0 {
		t.Fatal("reused a copy of something else")
	}
	if disk := reuse(s, at(1), contentOf(data)); disk != s.Disks()[0] {
		t.Fatalf("reused on disk %d", disk)
	}
	must(t, check(claimed(t, m.AfterPowerCut(false), 0, "/d"), at(1), data))
	must(t, s.Remove(first))
	must(t, check(s, at(1), data))

	raw := rawFile(t, s, at(1))
	raw[500]++
	setRawFile(t, s, at(1), raw)
	if reuse(s, at(2), contentOf(data)) != 0 {
		t.Fatal("reused a rotten copy")
	}
}

func TestWalkFindsCopiesAndNothingElse(t *testing.T) {
	s := claimed(t, vfstest.New(), 0, "/d")
	must(t, errors.Join(put(s, first, []byte{1}), put(s, Name{9, 0, 5}, []byte{2})))
	for _, suffix := range []string{".bak", "0", "-1"} {
		must(t, vfs.WriteFile(s.allDisks()[0].fs, s.allDisks()[0].blockPath(first)+suffix, nil))
	}
	if got := walked(t, s, nil); len(got) != 2 {
		t.Errorf("all: %v", got)
	}
	if got := walked(t, s, map[uint64]bool{first.Stripe: true}); !slices.Equal(got, []Name{first}) {
		t.Errorf("one stripe: %v", got)
	}
}
