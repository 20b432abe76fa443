package transfer

import (
	"errors"
	"io"
	"maps"
	"os"
	"path/filepath"
	"testing"
)

func TestSaveIsAllOrNothing(t *testing.T) {
	dir, broken := t.TempDir(), errors.New("broken")
	link := filepath.Join(dir, "link")
	must(t, os.WriteFile(filepath.Join(dir, "file"), []byte("old"), 0o600))
	must(t, os.Symlink("file", link))
	for _, c := range []struct {
		result error
		want   string
	}{{broken, "old"}, {nil, "new"}} {
		err := Save(t.Context(), link, 0o666, func(w io.Writer) error {
			_, err := io.WriteString(w, "new")
			return errors.Join(err, c.result)
		})
		if files := readFiles(t, dir); !errors.Is(err, c.result) || !maps.Equal(files, map[string]string{"file": c.want}) {
			t.Errorf("got %v and %q, want %v and %q", err, files, c.result, c.want)
		}
	}
	if info, err := os.Stat(link); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("a private file became %v, %v", info, err)
	}
}

// readFiles returns the content of each regular file in dir, by name.
func readFiles(t *testing.T, dir string) map[string]string {
	entries, err := os.ReadDir(dir)
	must(t, err)
	files := map[string]string{}
	for _, entry := range entries {
		if entry.Type().IsRegular() {
			content, err := os.ReadFile(filepath.Join(dir, entry.Name()))
			must(t, err)
			files[entry.Name()] = string(content)
		}
	}
	return files
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
