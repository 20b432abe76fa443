package rig

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
)

// releasedCommit is the first release.
const releasedCommit = "9cbf20b"

// BuildReleased builds the first release from git history. It works in dir, and returns
// the folder of the programs, which is a value for Process.Programs.
func BuildReleased(dir string) (string, error) {
	root, err := exec.Command("git", "rev-parse", "--show-toplevel").Output()
	if err != nil {
		return "", fmt.Errorf("find the git repository: %w", err)
	}
	archive := filepath.Join(dir, "source.tar")
	programs := filepath.Join(dir, "programs") + string(filepath.Separator)
	for _, words := range [][]string{
		{"git", "-C", strings.TrimSpace(string(root)), "archive", "--output", archive, releasedCommit},
		{"tar", "-C", dir, "-xf", archive},
		// With -trimpath, the next run finds it in Go's cache although the folder differs.
		{"go", "-C", dir, "build", "-trimpath", "-buildvcs=false", "-o", programs, "./cmd/..."},
	} {
		cmd := exec.Command(words[0], words[1:]...) //nolint:gosec // The commands are those above.
		if output, err := cmd.CombinedOutput(); err != nil {
			return "", fmt.Errorf("build commit %s, which a shallow clone lacks until `git fetch --unshallow`: %v: %w\n%s",
				releasedCommit, cmd, err, output)
		}
	}
	return programs, nil
}
