//go:build netns || debian

package deploy

import (
	"os"
	"path/filepath"
	"runtime"
	"sync"
	"testing"
)

const releaseVersion = "1.2.3-rc1"

var releaseDir string

var buildRelease = sync.OnceValue(func() (err error) {
	if releaseDir, err = os.MkdirTemp("", "d3store-release"); err == nil {
		_, err = command{args: []string{checkout + "/scripts/release.sh", "--version", "v" + releaseVersion, "--out", releaseDir, "linux/" + runtime.GOARCH}}.try()
	}
	return err
})

func TestMain(m *testing.M) {
	m.Run()
	_ = os.RemoveAll(releaseDir)
}

// receiveRelease puts the release's one file that matches pattern in root's home.
func (h *host) receiveRelease(t *testing.T, pattern string) {
	t.Helper()
	check(t, buildRelease())
	files, _ := filepath.Glob(filepath.Join(releaseDir, pattern))
	if len(files) != 1 {
		t.Fatalf("the release has %d files like %s, want 1", len(files), pattern)
	}
	run(t, "cp", files[0], h.home(""))
}
