//go:build history

package upgrade

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/d3store/d3store/e2e/internal/rig"
)

const releasedCommit = "9cbf20b"

// current and released are values for rig.Process.Programs.
const current = ""

var released string

func TestMain(m *testing.M) { os.Exit(runTests(m)) }

func runTests(m *testing.M) int {
	dir, err := os.MkdirTemp("", "d3store-released-")
	if err == nil {
		defer func() { _ = os.RemoveAll(dir) }()
		released, err = buildReleased(dir)
	}
	if err != nil {
		fmt.Fprintf(os.Stderr, "build commit %s, which a shallow clone lacks until `git fetch --unshallow`: %v\n", releasedCommit, err)
		return 1
	}
	return rig.Main(m)
}

// buildReleased works in dir, and returns the folder of the programs.
func buildReleased(dir string) (string, error) {
	archive := filepath.Join(dir, "source.tar")
	programs := filepath.Join(dir, "programs") + string(filepath.Separator)
	for _, cmd := range []*exec.Cmd{
		exec.Command("git", "-C", "../..", "archive", "--output", archive, releasedCommit),
		exec.Command("tar", "-C", dir, "-xf", archive),
		// With -trimpath, the next run finds it in Go's cache although the folder differs.
		exec.Command("go", "-C", dir, "build", "-trimpath", "-buildvcs=false", "-o", programs, "./cmd/..."),
	} {
		if output, err := cmd.CombinedOutput(); err != nil {
			return "", fmt.Errorf("%v: %w\n%s", cmd, err, output)
		}
	}
	return programs, nil
}
