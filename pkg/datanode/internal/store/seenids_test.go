package store

import (
	"encoding/hex"
	"errors"
	"slices"
	"testing"

	"github.com/d3store/d3store/internal/base/vfs"
	"github.com/d3store/d3store/internal/testkit/vfstest"
)

func TestSeenIDsOutliveTheLossOfADisk(t *testing.T) {
	m := vfstest.New()
	s := claimed(t, m, 0, "/d", "/e")
	must(t, s.SaveSeenIDs(SeenIDs{Generation: 1, IDs: []uint64{9}}))
	older, err := vfs.ReadSmallFile(m, "/d/"+seenFile)
	must(t, err)
	if want := "44334944" + "0001" + testCluster + "0000000000000001" + "0000000000000009"; hex.EncodeToString(older[:len(older)-4]) != want {
		t.Errorf("got %x, want %s and a CRC", older, want)
	}
	want := SeenIDs{Generation: 2, IDs: []uint64{9, 5}}
	must(t, s.SaveSeenIDs(want))

	later := SeenIDs{Generation: 3, IDs: []uint64{7}}
	spoiled := [][]byte{nil, older, later.encode([16]byte{1})}
	for at := range later.encode(s.cluster) {
		flipped := later.encode(s.cluster)
		flipped[at] ^= 4
		spoiled = append(spoiled, flipped, later.encode(s.cluster)[:at])
	}
	for _, file := range spoiled {
		for _, dir := range []string{"/d/", "/e/"} {
			left := m.AfterPowerCut(false)
			restarted, err := Open(left, "n1", []string{"/d", "/e"}, 0)
			must(t, errors.Join(err, vfs.WriteFile(left, dir+seenFile, file)))
			if got := restarted.SeenIDs(); got.Generation != want.Generation || !slices.Equal(got.IDs, want.IDs) {
				t.Fatalf("with %x in %s, got %v", file, dir, got)
			}
		}
	}
}
