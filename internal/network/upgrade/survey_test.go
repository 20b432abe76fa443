package upgrade

import (
	"slices"
	"strings"
	"testing"

	"github.com/d3store/d3store/internal/base/level"
)

func TestAnOlderOrSilentServerHoldsTheUpgradeBack(t *testing.T) {
	if err := CheckReady(summarize([]answer{{"m1", level.Newest}, {"n1", level.Newest + 1}})); err != nil {
		t.Error(err)
	}
	got := summarize([]answer{{"m1", level.Newest}, {"host10", level.First}, {"host2", 0}, {"host10", level.First}})
	if got.Supported != level.First || !slices.Equal(got.Behind, []string{"host2", "host10"}) || !slices.Equal(got.Unreachable, []string{"host2"}) {
		t.Errorf("got %v", got)
	}
	if err := CheckReady(got); err == nil || !strings.Contains(err.Error(), "upgrade and restart host10; there is no answer from host2,") {
		t.Errorf("got %v", err)
	}
}
