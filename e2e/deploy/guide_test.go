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

	"github.com/d3store/d3store/internal/testkit/await"
	"golang.org/x/sync/errgroup"
)

const (
	deployPage      = "docs/deploy.md"
	operationsPage  = "docs/operations.md"
	metaserversPage = "docs/metaservers.md"

	asClient = "set -a; . /etc/d3store/cluster.env; set +a\n"
)

// step is a block of commands in the manual, with where to run it.
type step struct{ where, script string }

// readSteps returns every shell block of a page from a heading, such as
// "## Upgrading", to the next heading of the same or a higher level.
func readSteps(t *testing.T, page, heading string) (steps []step) {
	_, section, _ := strings.Cut(readFile(t, page), "\n"+heading+"\n")
	nextHeading := regexp.MustCompile(fmt.Sprintf(`\n#{2,%d} `, strings.Count(heading, "#")))
	section = nextHeading.Split(section, 2)[0]
	for _, block := range regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllStringSubmatch(section, -1) {
		first, _, _ := strings.Cut(strings.TrimSpace(block[1]), "\n")
		where, ok := strings.CutPrefix(first, "# On ")
		if !ok {
			t.Fatalf("a block under %q does not begin with where to run it:\n%s", heading, block[1])
		}
		steps = append(steps, step{where, block[1]})
	}
	if len(steps) == 0 {
		t.Fatalf("%s has no commands under %q", page, heading)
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
				out, err := h.shell(s.script).try()
				if err != nil {
					return fmt.Errorf("on %s: %w", h.name, err)
				}
				// The manual's sample output can be checked against this log.
				if out != "" && !strings.HasPrefix(s.where, "every machine") {
					t.Logf("on %s:\n%s", h.name, out)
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
	for _, s := range readSteps(t, deployPage, "## Real machines") {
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
	for _, s := range readSteps(t, deployPage, "## Upgrading") {
		s.run(t, hosts)
	}
	stopTraffic()
	await.NoError(t, func() error { return healthy(status, 12) })
	last.shell(asClient + "d3ctl fsck --deep").run(t)

	for _, s := range readSteps(t, deployPage, "## Going back") {
		s.run(t, hosts)
	}
	await.NoError(t, func() error { return healthy(status, 12) })
	last.shell(asClient + "d3ctl get first/d3ctl - | cmp - d3store/bin/d3ctl").run(t)
	for _, h := range hosts {
		checkServers(t, h)
	}

	// The other pages start from this cluster, and from one that is not frozen.
	await.NoError(t, func() error { return thaw(first) })
	followMetaservers(t, hosts)
	followOperations(t, hosts)
	followOnlyMember(t, hosts)
}

func thaw(h *host) error {
	_, err := h.shell(asClient + "d3ctl meta thaw").try()
	return err
}

// follow runs a section of a page whose reader has loaded the cluster's settings.
func follow(t *testing.T, hosts []*host, page, heading string) {
	t.Helper()
	t.Log(page, heading)
	for _, s := range readSteps(t, page, heading) {
		if strings.Contains(s.script, "d3ctl meta thaw") {
			// The page says to repeat the command until it is accepted.
			await.NoError(t, func() error { return thaw(hosts[0]) })
		}
		s.script = asClient + s.script
		s.run(t, hosts)
	}
}

// checkData waits until the cluster is healthy with so many nodes, and reads the
// guide's file back.
func checkData(t *testing.T, h *host, nodes int) {
	t.Helper()
	await.NoError(t, func() error { return healthy(h.shell(asClient+"d3ctl status --json"), nodes) })
	h.shell(asClient + "d3ctl get first/d3ctl - | cmp - d3store/bin/d3ctl; d3ctl fsck").run(t)
}

// followMetaservers loses one member's directory, and then the majority's.
func followMetaservers(t *testing.T, hosts []*host) {
	const loseDirectory = "systemctl stop d3store-metaserver; rm -r /var/lib/d3store/meta"
	follow(t, hosts, metaserversPage, "## Back up")

	step{"r2n0", loseDirectory}.run(t, hosts)
	follow(t, hosts, metaserversPage, "## Replace a member")
	await.NoError(t, func() error {
		_, err := hosts[0].shell(asClient + "d3ctl fsck | grep '3 sound'").try()
		return err
	})

	step{"r1n0 and r2n0", loseDirectory}.run(t, hosts)
	follow(t, hosts, metaserversPage, "## The majority is lost")
	follow(t, hosts, metaserversPage, "## Restore a backup")
	checkData(t, hosts[0], 12)
}

// followOperations loses a node and a disk, stops a rack, moves a node, and ends with r3n1 out of the cluster.
func followOperations(t *testing.T, hosts []*host) {
	// Enough stripes that every node holds blocks.
	step{"r0n0", asClient + "for i in $(seq 12); do d3ctl put d3store/bin/d3ctl first/copy-$i >/dev/null; done"}.run(t, hosts)
	follow(t, hosts, operationsPage, "## Check the cluster")

	step{"r3n1", "systemctl stop d3store-datanode; rm -r /var/lib/d3store/data"}.run(t, hosts)
	follow(t, hosts, operationsPage, "### A node is dead")
	checkData(t, hosts[0], 12)

	followReplaceDisk(t, hosts)
	checkData(t, hosts[0], 12)

	follow(t, hosts, operationsPage, "## Planned work")
	checkData(t, hosts[0], 12)
	hosts[0].shell(asClient + "d3ctl status | grep '^r4 *r3n2 *up'").run(t)

	follow(t, hosts, operationsPage, "## Capacity")
	checkData(t, hosts[0], 11)
}

// followReplaceDisk gives r3n1 a second disk, pulls it out, and mounts an empty one that
// belongs to root. The datanode must take that into service with no restart.
func followReplaceDisk(t *testing.T, hosts []*host) {
	// It is as large as the other nodes' disks, or the next layout would leave the node nothing to drain.
	const mountEmptyDisk = "mount -t tmpfs -o mode=755,size=$(($(stat -f -c '%b * %S' /root))) disk2 /srv/disk2\n"
	awaitState := func(state string) {
		t.Helper()
		script := fmt.Sprintf(`d3ctl status --json | grep '"path":"/srv/disk2/d3","state":"%s"'`, state)
		await.NoError(t, func() error {
			_, err := hosts[0].shell(asClient + script).try()
			return err
		})
	}
	step{"r3n1", "mkdir -p /srv/disk2\n" + mountEmptyDisk + `install -d -o d3store /srv/disk2/d3
		echo D3_DIR=/var/lib/d3store/data,/srv/disk2/d3 >>/etc/d3store/datanode.env
		systemctl restart d3store-datanode`}.run(t, hosts)
	awaitState("ok")

	step{"r3n1", "umount --lazy /srv/disk2"}.run(t, hosts)
	awaitState("missing")

	step{"r3n1", mountEmptyDisk}.run(t, hosts)
	follow(t, hosts, operationsPage, "### Replace a disk")
	awaitState("ok")

	// With the first disk taken out, its blocks are rebuilt on the new one.
	step{"r3n1", "echo D3_DIR=/srv/disk2/d3 >>/etc/d3store/datanode.env; systemctl restart d3store-datanode"}.run(t, hosts)
	r3n1 := hosts[slices.IndexFunc(hosts, func(h *host) bool { return h.name == "r3n1" })]
	await.NoError(t, func() error {
		_, err := r3n1.shell("find /srv/disk2/d3/blocks -type f | grep .").try()
		return err
	})
}

// followOnlyMember shrinks the group to r0n0, and has it rebuild its database.
func followOnlyMember(t *testing.T, hosts []*host) {
	for _, name := range []string{"r2n0", "r1n0"} {
		step{"r0n0", asClient + "d3ctl meta remove " + name}.run(t, hosts)
		step{name, "systemctl stop d3store-metaserver"}.run(t, hosts)
	}
	follow(t, hosts, metaserversPage, "## The only member is damaged")
	checkData(t, hosts[0], 11)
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
