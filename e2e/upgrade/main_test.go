//go:build history

package upgrade

import (
	"fmt"
	"os"
	"testing"

	"github.com/d3store/d3store/e2e/internal/rig"
)

// current and released are values for rig.Process.Programs.
const current = ""

var released string

func TestMain(m *testing.M) { os.Exit(runTests(m)) }

func runTests(m *testing.M) int {
	dir, err := os.MkdirTemp("", "d3store-released-")
	if err == nil {
		defer func() { _ = os.RemoveAll(dir) }()
		released, err = rig.BuildReleased(dir)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		return 1
	}
	return rig.Main(m)
}
