// Package testbed builds racks out of Linux network namespaces, with links whose
// speed the kernel limits and whose bytes it counts. It needs root.
//
// A package that uses it calls Main from its TestMain.
package testbed
