// Package e2e tests the built binaries as separate processes on loopback.
package e2e
