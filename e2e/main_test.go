package e2e

import (
	"os"
	"testing"

	"github.com/d3store/d3store/e2e/internal/rig"
)

func TestMain(m *testing.M) { os.Exit(rig.Main(m)) }
