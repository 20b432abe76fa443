package main

import (
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/d3store/d3store/internal/app/transfer"
)

func (s shell) keys(prefix string, flags ...string) (keys []string) {
	s.Helper()
	for _, entry := range ask[[]struct{ Key string }](s, append(flags, "ls", prefix)...) {
		keys = append(keys, entry.Key)
	}
	return keys
}

func (s shell) wantKeys(prefix string, want ...string) {
	s.Helper()
	if got := s.keys(prefix); !slices.Equal(got, want) {
		s.Errorf("%s holds %q, want %q", prefix, got, want)
	}
}

func TestObjects(t *testing.T) {
	t.Parallel()
	s := newCluster(t, 1, 1, 1, 1)
	if status := ask[statusJSON](s, "status"); len(status.Nodes) != 4 || status.Layout != nil {
		t.Errorf("before a layout, the status is %+v", status)
	}
	s.fails(1, "layout apply", "put", "main.go", "early")
	s.ok("layout", "apply", "--code", "RS(2,1)", "--block-size", "64k")
	for name, test := range map[string]func(shell){
		"one file": testOneFile, "trees": testTrees, "odd keys": testOddKeys, "removal": testRemoval,
	} {
		t.Run(name, func(t *testing.T) { test(shell{t, s.meta, s.cluster}) })
	}
}

func testOneFile(s shell) {
	dir, content := s.TempDir(), noise(300_000)
	writeTree(s.T, dir, map[string]string{"in": content})
	s.fails(1, "absent", "put", filepath.Join(dir, "absent"), "one")
	s.fails(1, "-r", "put", dir, "one")
	s.fails(1, "1024", "put", filepath.Join(dir, "in"), "one/"+strings.Repeat("k", 1025))
	s.fails(1, "one", "ls", "one")
	for _, target := range []string{"one", "one/dir/", "one/named"} {
		s.ok("put", filepath.Join(dir, "in"), target)
	}
	s.wantKeys("one", "dir/in", "in", "named")
	if got := s.keys("one", "--delimiter=/"); !slices.Equal(got, []string{"dir/", "in", "named"}) {
		s.Errorf("one level is %q", got)
	}
	if got := s.ok("ls", "one/none", "--json"); got != "[]\n" {
		s.Errorf("an empty listing is %q", got)
	}
	if got := s.ok("__complete", "get", "one/d"); !strings.HasPrefix(got, "one/dir/\n") {
		s.Errorf("completion gave %q", got)
	}

	s.ok("get", "one/named", dir)
	s.ok("get", "one/named", os.DevNull)
	s.fails(1, "absent", "get", "one/absent", filepath.Join(dir, "in"))
	if !maps.Equal(readTree(s.T, dir), map[string]string{"in": content, "named": content}) {
		s.Error("the folder does not hold the two files")
	}
	for part, want := range map[string]string{
		"0-0": content[:1], "131071-131073": content[131071:131074], "299990-": content[299990:],
		"-7": content[299993:], "1k-1g": content[1024:], "-1g": content,
	} {
		if s.ok("get", "one/in", "-", "--range="+part) != want {
			s.Errorf("--range %s gave other bytes", part)
		}
	}
	s.fails(1, "300,000 bytes", "get", "one/in", "-", "--range=300000-")

	stat := ask[statJSON](s, "stat", "one/in")
	if stat.Size != 300_000 || len(stat.Stripes) != 3 || len(stat.Stripes[0].ID) != 16 || stat.Stripes[0].Blocks[2].Size != 64<<10 {
		s.Errorf("stat gave %+v", stat)
	}
	s.put("one/empty", "")
	if stat := ask[statJSON](s, "stat", "one/empty"); len(stat.Stripes) != 0 || s.ok("get", "one/empty", "-") != "" {
		s.Errorf("an empty object is %+v", stat)
	}
}

func testTrees(s shell) {
	in, out := s.TempDir(), filepath.Join(s.TempDir(), "new")
	files := map[string]string{"a": "1", "a.txt": "2", "empty": "", "sub/deep/é 猫": noise(1<<20 + 1), "sub.go": "3"}
	writeTree(s.T, in, files)
	must(s.T, os.Symlink("a", filepath.Join(in, "link")))
	must(s.T, os.Symlink(".", filepath.Join(in, "loop")))
	files["link"] = "1"
	if got := ask[transfer.Totals](s, "put", "-r", in, "trees/v1"); got != (transfer.Totals{Objects: 6, Bytes: 1<<20 + 5, Skipped: 1}) {
		s.Errorf("put gave %+v", got)
	}
	s.put("trees/v10/other", "x")
	s.ok("get", "-r", "trees/v1", out)
	if got := readTree(s.T, out); !maps.Equal(got, files) {
		s.Errorf("got back %q", slices.Sorted(maps.Keys(got)))
	}
	s.fails(1, "nothing is stored", "get", "-r", "trees/v", out)
}

func testOddKeys(s shell) {
	for _, key := range []string{"a", "a.txt", "a/", "a/b", "a//b", "a/../b", "./a", "../up", "/abs", "link/x", "z", "z//y"} {
		s.put("odd/"+key, key)
	}
	s.put("odd/folder/", "")
	outer := s.TempDir()
	target := filepath.Join(outer, "target")
	must(s.T, os.Mkdir(target, 0o755))
	must(s.T, os.Symlink("..", filepath.Join(target, "link")))

	got := decode[transfer.Totals](s.T, s.fails(1, "9 files", "get", "-r", "odd", target, "--json"))
	want := map[string]string{"target/a.txt": "a.txt", "target/a/b": "a/b", "target/z": "z"}
	if files := readTree(s.T, outer); !maps.Equal(files, want) || got.Objects != 3 {
		s.Errorf("wrote %q and reported %+v", files, got)
	}
	if info, err := os.Stat(filepath.Join(target, "folder")); err != nil || !info.IsDir() {
		s.Errorf("the empty folder: %v", err)
	}
}

func testRemoval(s shell) {
	s.ok("mb", "gone")
	s.fails(1, "gone", "mb", "gone")
	for _, key := range []string{"dir", "dir/a", "dir/b/c", "dir2", "x"} {
		s.put("gone/"+key, "")
	}
	s.fails(1, "gone/absent", "rm", "gone/absent", "gone/x")
	s.fails(1, "nothing is stored", "rm", "-r", "gone/di")
	s.ok("rm", "-r", "gone/dir")
	s.wantKeys("gone", "dir2")
	s.fails(1, "gone", "rb", "gone")
	s.ok("rm", "-r", "gone")
	s.ok("rb", "gone/")
	if buckets := s.ok("ls"); strings.Contains(buckets, "gone") {
		s.Errorf("the buckets are %q", buckets)
	}
}
