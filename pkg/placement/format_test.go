package placement

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func mustMarshal(t testing.TB, l *Layout) []byte {
	t.Helper()
	data, err := l.MarshalBinary()
	if err != nil {
		t.Fatal(err)
	}
	return data
}

// storedLayouts gives the digest of the homes of each file in testdata. Clusters
// hold such layouts, so neither the files nor the digests may ever change.
var storedLayouts = map[string]string{
	"arrays":     "e2f4997c9e5f5c92",
	"arrays-lrc": "4c92a2307723bc53",
	"hash":       "97f7664f89b48b1f",
	"hash-tight": "8ea532f0ee491068",
	"random":     "93552651df9f5d4b",
	"table":      "f77882662a142da2",
	"turning":    "8d959e81cbaa5b19",
}

func readStored(t testing.TB, name string) []byte {
	t.Helper()
	data, err := os.ReadFile(filepath.Join("testdata", name+".layout"))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func digest(l *Layout) string {
	h := sha256.New()
	for position := range uint64(3000) {
		fmt.Fprintln(h, l.Home(position), l.Home(math.MaxUint64-position))
	}
	return fmt.Sprintf("%x", h.Sum(nil)[:8])
}

func TestStoredLayoutsKeepTheirHomes(t *testing.T) {
	for name, want := range storedLayouts {
		data := readStored(t, name)
		l, err := Unmarshal(data)
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		if got := digest(l); got != want {
			t.Errorf("%s: the homes have digest %s, want %s", name, got, want)
		}
		if !bytes.Equal(mustMarshal(t, l), data) {
			t.Errorf("%s is stored differently the second time", name)
		}
	}
}

// A better order may replace this one, but not by accident, and it must be the
// same on every machine.
func TestFirstLayoutsAreReproducible(t *testing.T) {
	for name, method := range map[string]Method{"arrays": D3, "random": Random, "hash": Hash} {
		if got := digest(mustNew(t, "rs-6-3", grid(8, 3), method)); got != storedLayouts[name] {
			t.Errorf("%s: the homes have digest %s, want %s", name, got, storedLayouts[name])
		}
	}
}

func withChecksum(body []byte) []byte {
	return binary.LittleEndian.AppendUint32(slices.Clone(body), crc32.Checksum(body, castagnoli))
}

func TestNewerFormatIsRefusedByName(t *testing.T) {
	data := readStored(t, "arrays")
	data[len(magic)] = formatVersion + 1
	if _, err := Unmarshal(data); err == nil || !strings.Contains(err.Error(), "format version 2") {
		t.Errorf("got %v", err)
	}
}

func TestDamageIsRefused(t *testing.T) {
	data := readStored(t, "arrays")
	for i := range data {
		flipped := slices.Clone(data)
		flipped[i] ^= 1
		for kind, damaged := range map[string][]byte{"a flipped bit": flipped, "a cut": data[:i], "a cut and a new checksum": withChecksum(data[:min(i, len(data)-5)])} {
			if _, err := Unmarshal(damaged); err == nil {
				t.Fatalf("%s at byte %d went unnoticed", kind, i)
			}
		}
	}
}
