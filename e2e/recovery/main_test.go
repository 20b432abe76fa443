//go:build netns

package recovery

import (
	"os"
	"testing"

	"github.com/d3store/d3store/e2e/internal/testbed"
)

func TestMain(m *testing.M) { os.Exit(testbed.Main(m, nil)) }
