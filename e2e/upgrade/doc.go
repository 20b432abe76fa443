// Package upgrade tests today's programs beside those of the first release: a rolling
// upgrade, going back, and the migration to level 2 under kill -9.
//
// It builds that release from git history, so it needs a full clone and the build
// tag history:
//
//	go test -count 1 -v -tags history ./e2e/upgrade
//
// The flag -seed chooses other points at which to kill the metaservers.
package upgrade
