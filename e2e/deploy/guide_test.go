//go:build netns

package deploy

import (
	"context"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"golang.org/x/sync/errgroup"
)

const asClient = "set -a; . /etc/d3store/cluster.env; set +a\n"

// step is a block of commands in docs/deploy.md, with where to run it.
type step struct{ where, script string }

// readSteps returns every shell block under a second-level heading.
func readSteps(t *testing.T, heading string) (steps []step) {
	_, section, _ := strings.Cut(readFile(t, "docs/deploy.md"), "\n## "+heading+"\n")
	section, _, _ = strings.Cut(section, "\n## ")
	for _, block := range regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllStringSubmatch(section, -1) {
		first, _, _ := strings.Cut(strings.TrimSpace(block[1]), "\n")
		where, ok := strings.CutPrefix(first, "# On ")
		if !ok {
			t.Fatalf("a block under %q does not begin with where to run it:\n%s", heading, block[1])
		}
		steps = append(steps, step{where, block[1]})
	}
	if len(steps) == 0 {
		t.Fatalf("docs/deploy.md has no commands under %q", heading)
	}
	return steps
}

func (s step) run(t *testing.T, hosts []*host) {
	t.Helper()
	var group errgroup.Group
	if strings.HasSuffix(s.where, "one at a time") {
		group.SetLimit(1)
	}
	named, ran := strings.Fields(strings.ReplaceAll(s.where, ",", " ")), 0
	for _, h := range hosts {
		if strings.HasPrefix(s.where, "every machine") || slices.Contains(named, h.name) {
			ran++
			group.Go(func() error {
				if _, err := h.shell(s.script).try(); err != nil {
					return fmt.Errorf("on %s: %w", h.name, err)
				}
				return nil
			})
		}
	}
	check(t, group.Wait())
	if ran == 0 {
		t.Fatalf("no host is %q", s.where)
	}
}

func TestGuide(t *testing.T) {
	var names []string
	for i := range 12 {
		names = append(names, fmt.Sprintf("r%dn%d", i/3, i%3))
	}
	hosts := bootHosts(t, names...)
	first, last := hosts[0], hosts[len(hosts)-1]

	// Copying files between machines is all that the page leaves to its reader.
	for _, h := range hosts {
		h.receiveRelease(t, "d3store_*.tar.gz")
		h.receiveRelease(t, "SHA256SUMS")
	}
	for _, s := range readSteps(t, "Real machines") {
		s.run(t, hosts)
		if strings.Contains(s.script, "d3ctl secret") {
			for _, h := range hosts[1:] {
				run(t, "cp", first.home("cluster.secret"), h.home(""))
			}
		}
	}

	status := last.shell(asClient + "d3ctl status --json")
	check(t, healthy(status, 12))
	last.shell(asClient + "d3ctl get first/d3ctl - | cmp - d3store/bin/d3ctl; d3ctl probe http://r0n0:7380").run(t)
	last.shell("systemctl is-active d3store-backup.timer; test -s /srv/d3store-backups/meta-*.d3backup").run(t)
	for script, want := range map[string]string{
		"d3ctl ls --meta r0n0":                           "requires the cluster's secret",
		"D3_SECRET=$(d3ctl secret) d3ctl ls --meta r0n0": "different secrets",
	} {
		if _, err := last.shell(script).try(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: want an error with %q, got %v", script, want, err)
		}
	}

	stopTraffic := startTraffic(t, last)
	for _, s := range readSteps(t, "Upgrading") {
		s.run(t, hosts)
	}
	stopTraffic()
	await(t, func() error { return healthy(status, 12) })
	last.shell(asClient + "d3ctl fsck --deep").run(t)

	for _, s := range readSteps(t, "Going back") {
		s.run(t, hosts)
	}
	await(t, func() error { return healthy(status, 12) })
	last.shell(asClient + "d3ctl get first/d3ctl - | cmp - d3store/bin/d3ctl").run(t)
	for _, h := range hosts {
		checkServers(t, h)
	}
}

// startTraffic writes and reads on h until it is stopped. No request may fail.
func startTraffic(t *testing.T, h *host) (stop func()) {
	const maxRounds = 1000
	// The upgrade replaces the installed program under us.
	h.shell("cp d3store/bin/d3ctl client; head -c 1000000 /dev/urandom >sample").run(t)
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() {
		round := 0
		for ; round < maxRounds && ctx.Err() == nil; round++ {
			script := fmt.Sprintf("./client put sample first/%d; ./client get first/%[1]d - | cmp - sample", round)
			if _, err := h.shell(asClient + script).try(); err != nil {
				t.Errorf("during the upgrade: %v", err)
				return
			}
		}
		t.Logf("%d puts and gets during the upgrade", round)
	})
	stop = func() { cancel(); running.Wait() }
	t.Cleanup(stop)
	return stop
}

// checkServers wants each to run the upgraded file, unprivileged, having never
// crashed or needed SIGKILL.
func checkServers(t *testing.T, h *host) {
	out := h.shell(`for pid in $(systemctl show --property MainPID --value d3store-metaserver d3store-datanode | grep -vx 0); do
			echo "$(stat -c %U "/proc/$pid") $(readlink "/proc/$pid/exe")"
		done
		journalctl --quiet --output cat _PID=1 | grep 'd3store-.*Failed with result' || true`).run(t)
	if !regexp.MustCompile(`^(d3store /usr/local/bin/(metaserver|datanode)\n)+$`).MatchString(out) {
		t.Errorf("the servers on %s:\n%s", h.name, out)
	}
}
