package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

func TestBackupFromADirectory(t *testing.T) {
	began := time.Now().Add(-time.Minute)
	s := newCluster(t, 1, 1, 1)
	s.ok("layout", "apply", "--code=2+1")
	s.put("b/k", "some bytes")
	dir, folder := s.cluster.NodeDir("m1"), t.TempDir()
	path := filepath.Join(folder, "backup")
	s.fails(1, dir, "meta", "backup", path, "--from-dir", dir)
	must(t, s.cluster.Close())

	// What a shell has set for a running cluster must not get in the way.
	t.Setenv("D3_HOLD", "2d")
	t.Setenv("D3_SECRET_FILE", filepath.Join(folder, "absent"))
	expectText(t, s.ok("meta", "backup", path, "--from-dir", dir), "with 1 object.", "Its last write was at", "the latest", "holds no blocks")
	got := ask[dirBackupJSON](s, "meta", "backup", path, "--from-dir", dir)
	files := readTree(t, folder)
	if len(files) != 1 || got.Bytes != int64(len(files["backup"])) || got.Objects != 1 || got.HoldSeconds != 0 || got.LastWrite.Before(began) {
		t.Errorf("got %+v, and %d files", got, len(files))
	}

	t.Setenv("D3_FROM_DIR", dir)
	status, stdout, stderr := s.run(nil, "meta", "backup", "-")
	if status != 0 || !strings.HasPrefix(stdout, files["backup"][:4]) || strings.Contains(stdout, "holds no blocks") {
		t.Errorf("to standard output: status %d, %d bytes, %s", status, len(stdout), stderr)
	}
	expectText(t, stderr, "holds no blocks")
	s.fails(2, "D3_FROM_DIR", "meta", "backup", path, "--hold=1h")

	link := filepath.Join(folder, "link")
	must(t, os.Symlink(filepath.Join(dir, "state.db"), link))
	for _, inside := range []string{filepath.Join(dir, "state.db"), filepath.Join(dir, "snapshots", "backup"), link} {
		s.fails(2, "inside the metaserver's directory", "meta", "backup", inside)
	}
	s.fails(1, "absent", "meta", "backup", path, "--from-dir", filepath.Join(folder, "absent"))
	if kept, err := os.ReadFile(path); err != nil || string(kept) != files["backup"] {
		t.Errorf("a failed backup changed the earlier one: %v", err)
	}
}
