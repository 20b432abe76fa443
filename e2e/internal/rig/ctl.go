package rig

import (
	"bytes"
	"encoding/json"
	"os/exec"
	"strings"
	"time"
)

// Command returns a d3ctl command aimed at the cluster.
func (c *Cluster) Command(args ...string) *exec.Cmd {
	cmd := Loopback.Command(binaryIn(c.CtlPrograms, "d3ctl"), args...)
	cmd.Env = append(cmd.Env, "D3_META="+strings.Join(c.MetaAddresses(), ","), "D3_SECRET_FILE="+c.SecretFile)
	return cmd
}

// Outcome is how a command ended.
type Outcome struct {
	Stdout, Stderr string
	Code           int
}

// Try runs d3ctl, and kills it if it takes far too long.
func (c *Cluster) Try(args ...string) Outcome {
	c.TB.Helper()
	var stdout, stderr bytes.Buffer
	cmd := c.Command(args...)
	cmd.Stdout = &stdout
	cmd.Stderr = &stderr
	Must(c.TB, cmd.Start())
	timer := time.AfterFunc(4*Timeout, func() { _ = cmd.Process.Kill() })
	defer timer.Stop()
	_ = cmd.Wait() // The code says it.
	return Outcome{Stdout: stdout.String(), Stderr: stderr.String(), Code: cmd.ProcessState.ExitCode()}
}

// Ctl runs d3ctl, expects it to succeed, and returns its standard output.
func (c *Cluster) Ctl(args ...string) string {
	c.TB.Helper()
	outcome := c.Try(args...)
	if outcome.Code != 0 {
		c.TB.Fatalf("d3ctl %s exited with %d:\n%.3000s%s", strings.Join(args, " "), outcome.Code, outcome.Stdout, outcome.Stderr)
	}
	return outcome.Stdout
}

// JSON is Ctl with --json, decoded.
func (c *Cluster) JSON(into any, args ...string) {
	c.TB.Helper()
	Must(c.TB, json.Unmarshal([]byte(c.Ctl(append(args, "--json")...)), into))
}

// Refuses runs d3ctl, and expects exit status 1 with a message that has a text in it.
func (c *Cluster) Refuses(text string, args ...string) {
	c.TB.Helper()
	if outcome := c.Try(args...); outcome.Code != 1 || !strings.Contains(outcome.Stderr, text) {
		c.TB.Fatalf("d3ctl %s: want exit status 1 and %q, got %d:\n%s", strings.Join(args, " "), text, outcome.Code, outcome.Stderr)
	}
}

// Work is what the verbs that take --wait report.
type Work struct {
	Blocks         int64   `json:"blocks"`
	Bytes          int64   `json:"bytes"`
	CrossRackBytes int64   `json:"cross_rack_bytes"`
	Imbalance      float64 `json:"imbalance"`
	Seconds        float64 `json:"seconds"`
}

// Await runs a verb with --wait.
func (c *Cluster) Await(args ...string) (work Work) {
	c.TB.Helper()
	c.JSON(&work, append(args, "--wait")...)
	return work
}
