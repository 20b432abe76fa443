package promise

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func TestAListOnlyGrows(t *testing.T) {
	const before = "a\r\nb\r\n"
	for name, c := range map[string]struct {
		present, unrecorded   []string
		record, broken, after string
	}{
		"same":              {present: []string{"b", "a"}, after: before},
		"added":             {present: []string{"c", "b", "a"}, unrecorded: []string{"c"}, after: before},
		"added, recorded":   {present: []string{"c", "b", "a"}, record: "1", after: "a\nb\nc\n"},
		"changed":           {present: []string{"a", "b2"}, broken: "\tb", after: before},
		"removed, recorded": {present: []string{"b", "c"}, record: "1", broken: "\ta", after: before},
	} {
		t.Run(name, func(t *testing.T) {
			t.Setenv(recordVariable, c.record)
			file := filepath.Join(t.TempDir(), "list.txt")
			if err := os.WriteFile(file, []byte(before), 0o600); err != nil {
				t.Fatal(err)
			}
			unrecorded, err := Check(file, c.present)
			if (err != nil) != (c.broken != "") || err != nil && !strings.HasSuffix(err.Error(), c.broken) {
				t.Errorf("got the error %v, want one only if it names %q", err, c.broken)
			}
			if !slices.Equal(unrecorded, c.unrecorded) {
				t.Errorf("%q are unrecorded, want %q", unrecorded, c.unrecorded)
			}
			if after, _ := os.ReadFile(file); string(after) != c.after {
				t.Errorf("the file holds %q, want %q", after, c.after)
			}
		})
	}
}
