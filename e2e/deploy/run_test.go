//go:build docker || netns || debian

package deploy

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os/exec"
	"strings"
	"testing"
	"time"
)

// commandTimeout is long enough to compile everything with a cold cache.
const commandTimeout = 8 * time.Minute

// command is a program to run to its end.
type command struct {
	args  []string
	dir   string
	env   []string // added to ours
	stdin []byte
}

// try returns the standard output. Its context is not the test's, because
// clean-up runs commands too.
func (c command) try() (string, error) {
	ctx, cancel := context.WithTimeout(context.Background(), commandTimeout)
	defer cancel()
	cmd := exec.CommandContext(ctx, c.args[0], c.args[1:]...)
	var stdout, stderr strings.Builder
	cmd.Dir, cmd.Stdin, cmd.Stdout, cmd.Stderr = c.dir, bytes.NewReader(c.stdin), &stdout, &stderr
	cmd.Env, cmd.WaitDelay = append(cmd.Environ(), c.env...), 5*time.Second
	if err := cmd.Run(); err != nil {
		return stdout.String(), fmt.Errorf("%s: %w\n%.4000s\n%s", strings.Join(c.args, " "), err, &stdout, &stderr)
	}
	return stdout.String(), nil
}

func (c command) run(t *testing.T) string {
	t.Helper()
	out, err := c.try()
	check(t, err)
	return out
}

func run(t *testing.T, args ...string) string {
	t.Helper()
	return command{args: args}.run(t)
}

// uniqueName keeps a run apart from other runs, and from a real cluster.
func uniqueName() string { return fmt.Sprintf("d3test%08x", rand.Uint32()) }

// healthy checks the output of `d3ctl status --json`.
func healthy(status command, wantUp int) error {
	out, err := status.try()
	if err != nil {
		return err
	}
	var s struct {
		Health string
		Nodes  []struct{ State string }
	}
	if err := json.Unmarshal([]byte(out), &s); err != nil {
		return err
	}
	up := 0
	for _, node := range s.Nodes {
		if node.State == "up" {
			up++
		}
	}
	if s.Health != "ok" || up != wantUp {
		return fmt.Errorf("health is %s with %d nodes up, want ok with %d", s.Health, up, wantUp)
	}
	return nil
}
