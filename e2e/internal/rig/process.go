package rig

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/d3store/d3store/internal/testkit/await"
)

// Host is where a process runs.
type Host struct {
	// Namespace is a network namespace, or empty for the test's own.
	Namespace string
	IP        string
}

// Loopback is the test's own host.
var Loopback = Host{IP: "127.0.0.1"}

// Command returns a command that runs on the host, sees none of the caller's D3_
// variables, and dies with the test's process.
func (h Host) Command(program string, args ...string) *exec.Cmd {
	if h.Namespace != "" {
		args = append([]string{"netns", "exec", h.Namespace, program}, args...)
		program = "ip"
	}
	cmd := exec.Command(program, args...) //nolint:gosec // Tests name their own programs.
	cmd.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "D3_") })
	dieWithParent(cmd)
	return cmd
}

// Ports lie below the kernel's own range, so no outgoing connection takes one
// while its server is down.
const (
	firstPort = 10_000
	ports     = 22_000
)

var (
	portOffset = rand.Int32N(ports)
	portsTaken atomic.Int32
)

// FreeAddress returns an address on the host that this process has not handed out.
func (h Host) FreeAddress(tb testing.TB) string {
	tb.Helper()
	for range ports {
		address := net.JoinHostPort(h.IP, fmt.Sprint(firstPort+(portOffset+portsTaken.Add(1))%ports))
		if h.Namespace != "" {
			return address
		}
		if listener, err := net.Listen("tcp", address); err == nil && listener.Close() == nil {
			return address
		}
	}
	tb.Fatal("no port is free")
	return ""
}

// Process is a server that can be stopped and started again. Change its fields
// only while it is stopped.
type Process struct {
	ID, Rack     string
	Dir, Address string
	Host         Host
	// MoreDirs are a datanode's disks after the first.
	MoreDirs []string
	// Flags come after the ones that the fields above give.
	Flags []string
	// Programs is the folder that its program is in; empty is the one that Main built.
	Programs string

	tb       testing.TB
	program  string
	logPath  string
	logStart int // of the latest run
	// excused are the parts of the log in which a crash is no failure.
	excused []logPart
	cmd     *exec.Cmd
	exited  chan struct{}
}

// Start starts the server. It does not wait for it to be ready.
func (p *Process) Start() {
	p.tb.Helper()
	var args []string
	if p.program != gatewayProgram { // A gateway has no state, and so no name.
		args = []string{"--id", p.ID}
		for _, dir := range p.Dirs() {
			args = append(args, "--dir", dir)
		}
	}
	args = append(args, "--listen", p.Address)
	if p.Rack != "" {
		args = append(args, "--rack", p.Rack)
	}
	log, err := os.OpenFile(p.logPath, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	Must(p.tb, err)
	defer log.Close()
	cmd := p.Host.Command(binaryIn(p.Programs, p.program), append(args, p.Flags...)...)
	exited := make(chan struct{})
	cmd.Stdout = log
	cmd.Stderr = log
	p.logStart = len(p.Log())
	Must(p.tb, cmd.Start())
	p.cmd = cmd
	p.exited = exited
	go func() {
		_ = cmd.Wait() // Wait reports the exit code.
		close(exited)
	}()
}

// Dirs returns all of the server's directories.
func (p *Process) Dirs() []string { return append([]string{p.Dir}, p.MoreDirs...) }

// PID returns the id of the running process.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Signal sends a signal, unless the process has ended.
func (p *Process) Signal(signal os.Signal) {
	p.tb.Helper()
	if err := p.cmd.Process.Signal(signal); !errors.Is(err, os.ErrProcessDone) {
		Must(p.tb, err)
	}
}

// Kill sends SIGKILL, and waits for the process to end.
func (p *Process) Kill() {
	p.tb.Helper()
	if p.cmd != nil {
		p.Signal(syscall.SIGKILL)
		p.Wait()
	}
}

// Stop sends SIGTERM, and expects a clean exit.
func (p *Process) Stop() {
	p.tb.Helper()
	p.Signal(syscall.SIGTERM)
	if code := p.Wait(); code != 0 {
		p.tb.Fatalf("%s exited with %d on SIGTERM:\n%s", p.ID, code, p.Log())
	}
}

// Wait waits for the process to end, and returns its exit code.
func (p *Process) Wait() int {
	p.tb.Helper()
	select {
	case <-p.exited:
	case <-time.After(Timeout):
		p.tb.Fatalf("%s did not exit:\n%s", p.ID, p.Log())
	}
	return p.cmd.ProcessState.ExitCode()
}

// Running reports whether the process has been started and has not ended.
func (p *Process) Running() bool {
	select {
	case <-p.exited:
		return false
	default:
		return p.cmd != nil
	}
}

// Joined reports whether the leader has registered the datanode's latest run.
func (p *Process) Joined() bool {
	return strings.Contains(p.LatestLog(), "joined the cluster")
}

// LatestLog returns what the process has printed in its latest run.
func (p *Process) LatestLog() string { return p.Log()[p.logStart:] }

// WaitForLog waits until the latest run has printed a text.
func (p *Process) WaitForLog(text string) {
	p.tb.Helper()
	await.NoError(p.tb, func() error {
		if log := p.LatestLog(); !strings.Contains(log, text) {
			return fmt.Errorf("%s has not logged %q; its log is:\n%s", p.ID, text, log)
		}
		return nil
	})
}

// logPart is a range of bytes in a log.
type logPart struct{ start, end int }

// ExcuseCrash keeps a crash of the latest run, which has ended, from failing the test.
func (p *Process) ExcuseCrash() {
	p.excused = append(p.excused, logPart{start: p.logStart, end: len(p.Log())})
}

// crashed reports whether any run crashed without an excuse.
func (p *Process) crashed() bool {
	log := []byte(p.Log())
	for _, part := range p.excused {
		clear(log[part.start:part.end])
	}
	return bytes.Contains(log, []byte("panic: ")) || bytes.Contains(log, []byte("fatal error: "))
}

// Wipe kills the process and removes its directories.
func (p *Process) Wipe() {
	p.tb.Helper()
	p.Kill()
	for _, dir := range p.Dirs() {
		Must(p.tb, os.RemoveAll(dir))
	}
}

// Log returns all that the process has printed, over all its runs.
func (p *Process) Log() string {
	text, _ := os.ReadFile(p.logPath) // It is empty before the first start.
	return string(text)
}
