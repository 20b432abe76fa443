// Package vfstest has a file system in memory, for tests that cut the power or
// fail a call.
package vfstest
