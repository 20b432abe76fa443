// Package suite says what the recovery benchmarks measure, and keeps their results.
package suite
