package loopdisk

import (
	"bytes"
	"errors"
	"fmt"
	"os/exec"
	"strings"
	"sync"
	"syscall"
)

// run runs a program, and returns what it printed.
func run(program string, args ...string) (string, error) {
	var stderr bytes.Buffer
	cmd := exec.Command(program, args...) //nolint:gosec // This package names its own programs.
	cmd.Stderr = &stderr
	output, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%v: %w: %s", cmd, err, stderr.Bytes())
	}
	return strings.TrimSpace(string(output)), nil
}

// deferScript starts a shell in dir, which runs a script when finish is first called or
// this process ends. A test that times out runs no cleanups, and a process that waits for
// a frozen file system cannot even be killed, so the undoing must not rest on this process.
func deferScript(dir, script string, args ...string) (finish func() error, err error) {
	var stderr bytes.Buffer
	cmd := exec.Command("sh", append([]string{"-c", "read -r _; " + script, "sh"}, args...)...) //nolint:gosec // This package's own scripts.
	cmd.Dir = dir
	cmd.Stderr = &stderr
	// In a session of its own, it does not get the terminal's Ctrl-C.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	stdin, err := cmd.StdinPipe()
	if err != nil {
		return nil, err
	}
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	return sync.OnceValue(func() error {
		if err := errors.Join(stdin.Close(), cmd.Wait()); err != nil {
			return fmt.Errorf("%q with %q: %w: %s", script, args, err, stderr.Bytes())
		}
		return nil
	}), nil
}
