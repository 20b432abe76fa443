// Package recovery measures repair on the rack test bed. It needs Linux, root and
// the build tag netns. scripts/bench.sh runs it, and docs/benchmarks.md has the method.
package recovery
