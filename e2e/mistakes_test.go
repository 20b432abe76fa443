package e2e

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/d3store/d3store/e2e/internal/rig"
	"github.com/d3store/d3store/internal/testkit/await"
)

// expectNoStart starts a server that must give up, and say why.
func expectNoStart(t *testing.T, p *rig.Process, reason string) {
	t.Helper()
	before := len(p.Log())
	p.Start()
	if code := p.Wait(); code != 1 || !strings.Contains(p.Log()[before:], reason) {
		t.Fatalf("%s: want exit status 1 and %q, got %d:\n%s", p.ID, reason, code, p.Log()[before:])
	}
}

func TestBadInputIsExplainedAndLosesNothing(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, rig.Options{Racks: rig.Even(3, 1)})
	file, dir := noiseFile(t, 100_000), t.TempDir()
	out := filepath.Join(dir, "out")
	rig.Must(t, os.WriteFile(out, []byte("precious"), 0o600))

	c.Refuses("layout apply", "put", file, "test/kept")
	c.Ctl("layout", "apply", "--code", "rs-2-1")
	c.Ctl("put", file, "test/kept")
	c.Ctl("put", file, "test/"+strings.Repeat("k", 1024))

	for _, test := range []struct {
		code   int
		reason string
		args   []string
	}{
		{1, "absent", []string{"put", filepath.Join(dir, "absent"), "test/kept"}},
		{1, "absent", []string{"get", "test/absent", out}},
		{1, "absent", []string{"get", "absent/kept", out}},
		{1, "absent", []string{"rm", "test/absent"}},
		{2, "rs-0-1", []string{"layout", "apply", "--code", "rs-0-1"}},
		{2, "32", []string{"layout", "apply", "--code", "rs-30-3"}},
		{1, "9 nodes", []string{"layout", "apply", "--code", "rs-6-3"}},
		{1, "1024", []string{"put", file, "test/" + strings.Repeat("k", 1025)}},
		{1, "UTF-8", []string{"put", file, "test/\xff"}},
		{1, "UTF-8", []string{"get", "test/\xff", out}},
	} {
		if got := c.Try(test.args...); got.Code != test.code || !strings.Contains(got.Stderr, test.reason) {
			t.Errorf("%.40q: want exit status %d and %q, got %+v", test.args, test.code, test.reason, got)
		}
	}

	expectNoStart(t, c.NewNode("r0n0", "r0"), "is in use by the datanode at "+c.Nodes[0].Address)
	node, meta := c.NewNode("r3n0", "r3"), c.NewProcess("metaserver", "m1")
	node.Dir, meta.Dir = c.Nodes[0].Dir, c.Metas[0].Dir
	expectNoStart(t, node, "in use")
	expectNoStart(t, meta, "in use")

	whileKilled(c, c.Nodes[:2], func() {
		c.Refuses("r0n0", "get", "test/kept", out)
		c.Refuses("d3ctl status", "put", noiseFile(t, 10), "test/kept")
		c.Refuses("--force", "fail-node", "r0n0", "r1n0")
	})
	if files := contentsOf(t, dir); len(files) != 1 || string(files["out"]) != "precious" {
		t.Errorf("the failed gets left %.20q", files)
	}
	expectFile(c, "test/kept", file)
	if status := c.WaitHealed(); len(status.Nodes) != 3 || status.Stripes.Total != 2 {
		t.Errorf("the cluster changed: %v", status)
	}
}

func TestWithNoMetaserverEveryAddressIsNamed(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, rig.Options{Metaservers: 3})
	for _, meta := range c.Metas {
		meta.Kill()
	}
	got := c.Try("ls")
	if got.Code != 1 || slices.ContainsFunc(c.MetaAddresses(), func(a string) bool { return !strings.Contains(got.Stderr, a) }) {
		t.Errorf("got %+v", got)
	}
}

func TestAnInterruptedGetLeavesNoHalfFile(t *testing.T) {
	t.Parallel()
	c, objects := loaded(t, rig.Options{Racks: rig.Even(3, 1)}, 2, 1, 64<<10, 1)
	// Frozen nodes keep the get from ending before the signal comes.
	for _, node := range c.Nodes {
		node.Signal(syscall.SIGSTOP)
	}
	for _, signal := range []syscall.Signal{syscall.SIGINT, syscall.SIGTERM, syscall.SIGKILL} {
		dir := t.TempDir()
		get := c.Command("get", rig.Bucket+"/"+objects[0].Key, filepath.Join(dir, "out"))
		rig.Must(t, get.Start())
		await.NoError(t, func() error {
			if entries, err := os.ReadDir(dir); len(entries) == 0 {
				return fmt.Errorf("no file yet: %w", err)
			}
			return nil
		})
		rig.Must(t, get.Process.Signal(signal))
		if get.Wait() == nil {
			t.Errorf("%v: the get claimed success", signal)
		}
		files := contentsOf(t, dir)
		if _, named := files["out"]; named || signal != syscall.SIGKILL && len(files) > 0 {
			t.Errorf("%v left %.20q", signal, files)
		}
	}
}

func TestCtrlCEndsAPutWhoseInputStalls(t *testing.T) {
	t.Parallel()
	c, objects := loaded(t, rig.Options{Racks: rig.Even(3, 1)}, 2, 1, 1<<20, 1)
	// Only the put itself can give the space back in time.
	c.Ctl("config", "set", "lease-time", "1h")
	put := startPipedPut(c, rig.Bucket+"/"+objects[0].Key)
	_, err := io.CopyN(put.stdin, rig.Noise(99), 3<<20)
	rig.Must(t, err)
	await.NoError(t, func() error {
		if blocks, unfinished := filesOn(t, c); blocks != 6 || unfinished != 3 {
			return fmt.Errorf("%d blocks and %d unfinished files", blocks, unfinished)
		}
		return nil
	})
	rig.Must(t, put.Process.Signal(syscall.SIGINT))
	if _ = put.Wait(); put.ProcessState.ExitCode() != 1 {
		t.Errorf("the put ended with %v: %s", put.ProcessState, &put.stderr)
	}
	awaitNoLeak(c)
	c.Check(objects)
}
