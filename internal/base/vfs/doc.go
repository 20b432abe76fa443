// Package vfs is the interface through which servers reach their directories, so that
// tests can cut the power or fail any call. It also has the steps that make a new file or
// directory durable.
package vfs
