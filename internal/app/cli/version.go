package cli

import "runtime/debug"

// Version is set for a release, with
// -ldflags "-X github.com/d3store/d3store/internal/app/cli.Version=1.2.3".
var Version = "dev"

// version returns Version, or for a development build what the Go toolchain recorded of
// the checkout.
func version() string {
	info, ok := debug.ReadBuildInfo()
	if Version != "dev" || !ok || info.Main.Version == "" || info.Main.Version == "(devel)" {
		return Version
	}
	return info.Main.Version
}
