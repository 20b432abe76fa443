package meta

import (
	"slices"
	"testing"
	"time"
)

func TestNodesThatVanishTogetherAreMarkedDownTogether(t *testing.T) {
	const ms = time.Millisecond
	silences := map[string]time.Duration{"first": 4900 * ms, "second": 4400 * ms, "late": 3000 * ms, "alive": 100 * ms}
	if gone := nodesToMarkDown(silences); gone != nil {
		t.Errorf("%v were marked before any was overdue", gone)
	}
	silences["first"] = 5001 * ms
	if gone := nodesToMarkDown(silences); !slices.Equal(gone, []string{"first", "second"}) {
		t.Errorf("got %v", gone)
	}
}
