//go:build long

package e2e

import "testing"

func TestTheToolchainOutlivesKills(t *testing.T) {
	t.Parallel()
	filesOutliveKills(t, inGoroot(t, "bin"), inGoroot(t, "src/net"))
}
