package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"slices"
	"testing"

	"github.com/d3store/d3store/internal/base/blockformat"
	"github.com/d3store/d3store/internal/testkit/vfstest"
)

// FuzzBlockFile writes a block, flips bits in its file, changes the file's size,
// and reads a range. The read must fail just when it rests on what was changed.
// The bits are also read as a header and as a file name.
func FuzzBlockFile(f *testing.F) {
	const longest = 2*chunkBytes + 100
	for _, at := range []uint32{0, 5, 39, headerBytes, headerBytes + chunkBytes, headerBytes + longest + 4} {
		f.Add(uint32(longest), at, []byte{1}, int8(0), uint32(10), uint32(chunkBytes-10))
		f.Add(uint32(longest), at, []byte{1}, int8(0), uint32(chunkBytes), uint32(chunkBytes+100))
	}
	f.Add(uint32(chunkBytes), uint32(0), []byte{}, int8(-1), uint32(0), uint32(1))
	f.Add(uint32(1), uint32(0), []byte(first.String()), int8(4), uint32(0), uint32(1))
	f.Add(uint32(1), uint32(0), header{stripe: 1, index: 2, Content: Content{3, 4}}.encode(), int8(0), uint32(0), uint32(1))
	source := noise(1, longest)
	f.Fuzz(func(t *testing.T, length, at uint32, flips []byte, growth int8, offset, count uint32) {
		checkAsHeader(t, flips)
		if name, ok := parseName(string(flips)); ok && name.String() != string(flips) {
			t.Fatalf("the file %q is taken for %s", flips, name)
		}

		data, s := source[:1+(length-1)%longest], claimed(t, vfstest.New(), 0, "/d")
		must(t, put(s, first, data))
		good := rawFile(t, s, first)
		raw := slices.Clone(good)
		for i, bits := range flips {
			raw[(int(at%uint32(len(raw)))+i)%len(raw)] ^= bits
		}
		setRawFile(t, s, first, append(raw, make([]byte, 128)...)[:max(len(raw)+int(growth), 0)])
		intact := func(from, to int) bool { return bytes.Equal(raw[from:to], good[from:to]) }

		r, err := s.Open(AnyDisk, first, contentOf(data))
		if !judged(t, "opening", err, growth == 0 && intact(0, headerBytes)) {
			return
		}
		defer r.Close()
		judged(t, "verifying", r.Verify(nil), intact(0, len(raw)))
		from := int(offset % uint32(len(data)))
		got := make([]byte, 1+(count-1)%uint32(len(data)-from))
		low, high, table := from/chunkBytes, (from+len(got)-1)/chunkBytes+1, headerBytes+len(data)
		sound := intact(headerBytes+low*chunkBytes, min(headerBytes+high*chunkBytes, table)) && intact(table+4*low, table+4*high)
		if judged(t, "reading", r.ReadAt(got, int64(from)), sound) && !bytes.Equal(got, data[from:][:len(got)]) {
			t.Fatalf("%d bytes at %d are wrong", len(got), from)
		}
	})
}

// judged returns sound, once it has seen that err agrees.
func judged(t *testing.T, what string, err error, sound bool) bool {
	t.Helper()
	if sound && err != nil || !sound && !errors.Is(err, ErrBad) {
		t.Fatalf("%s gave %v, where the bytes being sound is %t", what, err, sound)
	}
	return sound
}

// checkAsHeader mends the checksum, to reach the checks behind it.
func checkAsHeader(t *testing.T, raw []byte) {
	if len(raw) == headerBytes {
		raw = binary.BigEndian.AppendUint32(slices.Clone(raw[:headerBytes-4]), blockformat.CRC(0, raw[:headerBytes-4]))
	}
	if h, err := decodeHeader(raw); err == nil && (!bytes.Equal(h.encode(), raw) || h.Length < 0 || h.Length > blockformat.MaxBlockBytes) {
		t.Fatalf("%x is read as %+v", raw, h)
	}
}
