//go:build !linux

package rig

import "os/exec"

// Only Linux can do this. Elsewhere the test's cleanup ends its processes.
func dieWithParent(*exec.Cmd) {}
