// Package rig runs the built binaries as separate processes, for tests and
// benchmarks. Whatever it starts ends with the test, or with the test's process.
package rig
