package rig

import (
	"os/exec"
	"syscall"
)

// dieWithParent makes the kernel kill the command when the test's process ends. The
// signal comes when the starting thread ends, so never start a process from a goroutine
// that exits while locked to its thread.
func dieWithParent(cmd *exec.Cmd) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
}
