package placement

import (
	"hash/crc32"
	"maps"
	"math"
	"runtime"
	"slices"
	"testing"
)

// FuzzLayout mends the checksum, so that its inputs reach the checks behind it.
// Whatever is accepted must keep the rack rule, and its homes when stored again.
func FuzzLayout(f *testing.F) {
	for _, name := range slices.Sorted(maps.Keys(storedLayouts)) {
		data := readStored(f, name)
		f.Add(data[:len(data)-crc32.Size])
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		l, err := Unmarshal(withChecksum(body))
		runtime.ReadMemStats(&after)
		if used := after.TotalAlloc - before.TotalAlloc; used > uint64(16<<20+1024*len(body)) {
			t.Fatalf("reading %d bytes took %d of memory", len(body), used)
		}
		if err != nil {
			return
		}
		checkLegal(t, l)
		if l.Slots() < 1 || l.Survives() == "" || len(l.Home(math.MaxUint64)) != l.Code().Blocks() {
			t.Errorf("accepted %s", l.Describe())
		}
	})
}
