// Package compat tests that what earlier releases stored still opens whole. Its
// testdata also holds the record of what they promised to programs, which
// scripts/check-compat.sh checks.
package compat
