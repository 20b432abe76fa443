package meta

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/d3store/d3store/internal/base/level"
)

// FuzzBackup frames a database, and puts other bytes in the place of some of the
// file. It must be read just when it is still a whole backup.
func FuzzBackup(f *testing.F) {
	for _, at := range []uint16{0, 11, 12, 20, 51, 52} {
		f.Add([]byte("database"), at, uint16(1), []byte{2})
		f.Add([]byte("database"), at, uint16(100), []byte{})
	}
	file, err := os.Create(filepath.Join(f.TempDir(), "backup"))
	if err != nil {
		f.Fatal(err)
	}
	defer file.Close()
	framed := func(t *testing.T, database []byte) []byte {
		var buffer bytes.Buffer
		if err := writeBackup(&buffer, level.Newest, bytes.NewReader(database)); err != nil {
			t.Fatal(err)
		}
		return buffer.Bytes()
	}
	f.Fuzz(func(t *testing.T, database []byte, at, cut uint16, other []byte) {
		good := framed(t, database)
		from := min(int(at), len(good))
		raw := slices.Concat(good[:from], other, good[min(from+int(cut), len(good)):])
		if _, err := file.WriteAt(raw, 0); errors.Join(err, file.Truncate(int64(len(raw)))) != nil {
			t.Fatal("the file cannot be written")
		}
		checked, err := readBackup(file)
		if err != nil {
			if bytes.Equal(raw, good) {
				t.Fatalf("a whole backup is refused: %v", err)
			}
			return
		}
		got, err := io.ReadAll(checked.database)
		if err != nil || !bytes.Equal(framed(t, got), raw) || !bytes.Equal(checked.sum, raw[len(raw)-sha256.Size:]) {
			t.Fatalf("%q is read as %q with the sum %x, %v", raw, got, checked.sum, err)
		}
	})
}
