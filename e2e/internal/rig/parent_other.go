//go:build !linux

package rig

import "os/exec"

// dieWithParent does nothing, since only Linux can do it. Elsewhere the test's cleanup
// ends its processes.
func dieWithParent(*exec.Cmd) {}
