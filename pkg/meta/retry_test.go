package meta

import (
	"testing"

	"github.com/d3store/d3store/internal/network/leader"
	"github.com/d3store/d3store/pkg/meta/internal/state"
)

// A retry that came after its result was forgotten would be applied a second time.
func TestAResultIsRememberedWellPastTheLastRetry(t *testing.T) {
	if state.RememberFor < 3*leader.RetryWindow {
		t.Errorf("results are kept for %v, which is less than three times the %v for which a call is retried",
			state.RememberFor, leader.RetryWindow)
	}
}
