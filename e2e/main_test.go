package e2e

import (
	"flag"
	"fmt"
	"os"
	"runtime"
	"testing"

	"github.com/d3store/d3store/e2e/internal/rig"
)

func TestMain(m *testing.M) {
	// These tests spend much of their time waiting for nodes to be marked down, so
	// more run at once than there are cores. A -parallel flag still overrides this.
	if err := flag.Set("test.parallel", fmt.Sprint(max(runtime.GOMAXPROCS(0), 4))); err != nil {
		panic(err)
	}
	os.Exit(rig.Main(m))
}
