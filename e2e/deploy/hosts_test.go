//go:build netns || debian

package deploy

import (
	"crypto/rand"
	"fmt"
	"github.com/d3store/d3store/internal/testkit/await"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"
)

// host is a container that boots systemd, in a network namespace of its own. It
// sees this machine's /usr under an overlay, and nothing else of it.
type host struct {
	name, root string
	init       string // the process id of its systemd
}

// bootHosts joins the hosts by a bridge that has no way out.
func bootHosts(t *testing.T, names ...string) []*host {
	t.Helper()
	if os.Geteuid() != 0 {
		t.Fatal("making hosts needs root; run the test with sudo, or without the netns and debian tags")
	}
	network := addNamespace(t)
	run(t, "ip", "-n", network, "link", "add", "name", "switch", "up", "type", "bridge")
	address := func(i int) string { return fmt.Sprintf("10.77.0.%d", i+1) }
	directory := "127.0.0.1 localhost\n"
	for i, name := range names {
		directory += address(i) + " " + name + "\n"
	}

	var hosts []*host
	for i, name := range names {
		namespace := addNamespace(t)
		run(t, "ip", "-n", network, "link", "add", "name", name, "up", "master", "switch", "type", "veth", "peer", "eth0", "netns", namespace)
		run(t, "ip", "-n", namespace, "address", "add", address(i)+"/24", "dev", "eth0")
		run(t, "ip", "-n", namespace, "link", "set", "eth0", "up")
		run(t, "ip", "-n", namespace, "link", "set", "lo", "up")
		h := &host{name: name, root: makeRoot(t, directory)}
		h.boot(t, namespace)
		hosts = append(hosts, h)
	}
	return hosts
}

func addNamespace(t *testing.T) string {
	name := uniqueName()
	run(t, "ip", "netns", "add", name)
	t.Cleanup(func() { run(t, "ip", "netns", "delete", name) })
	return name
}

func makeRoot(t *testing.T, etcHosts string) string {
	root := filepath.Join(t.TempDir(), "root")
	for _, dir := range []string{"etc", "root", "usr", "var/lib/dpkg", "var/log", "../usr-changes"} {
		check(t, os.MkdirAll(filepath.Join(root, dir), 0o755))
	}
	for _, dir := range []string{"bin", "lib", "lib64", "sbin"} {
		check(t, os.Symlink("usr/"+dir, filepath.Join(root, dir)))
	}
	// Without a machine id this would be a first boot, which enables every unit in /usr.
	machineID := make([]byte, 16)
	_, _ = rand.Read(machineID)
	for name, text := range map[string]string{
		"machine-id": fmt.Sprintf("%x\n", machineID),
		"os-release": "ID=test\n",
		"passwd":     "root:x:0:0::/root:/bin/sh\n",
		"group":      "root:x:0:\n",
		"hosts":      etcHosts,
	} {
		check(t, os.WriteFile(filepath.Join(root, "etc", name), []byte(text), 0o644))
	}
	return root
}

func (h *host) boot(t *testing.T, namespace string) {
	t.Helper()
	// Each systemd takes over the control group that it starts in.
	script := ""
	for _, group := range addControlGroups(t, namespace) {
		script += "echo $$ >" + group + "/cgroup.procs && "
	}
	cmd := exec.Command("sh", "-c", script+`exec "$@"`, "sh",
		"systemd-nspawn", "--directory", h.root, "--machine", namespace, "--hostname", h.name,
		"--network-namespace-path", "/run/netns/"+namespace,
		"--overlay", "/usr:"+filepath.Join(h.root, "../usr-changes")+":/usr", "--tmpfs", "/usr/local:mode=755",
		"--register=no", "--keep-unit", "--console=pipe", "--resolv-conf=off", "--timezone=off", "--link-journal=no",
		"--boot", "--", "systemd.unit=basic.target")
	var console strings.Builder
	cmd.Stdout, cmd.Stderr, cmd.WaitDelay = &console, &console, 5*time.Second
	// SIGTERM shuts the host down, so it does not outlive a test that is killed.
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGTERM}
	check(t, cmd.Start())
	t.Cleanup(func() {
		if t.Failed() {
			journal, _ := h.shell("journalctl --quiet --lines 20 --unit 'd3store-*'").try()
			defer func() { t.Logf("%s:\n%s%s", h.name, &console, journal) }()
		}
		_ = cmd.Process.Signal(syscall.SIGTERM)
		const shutdownTimeout = 90 * time.Second
		defer time.AfterFunc(shutdownTimeout, func() { _ = cmd.Process.Kill() }).Stop()
		_ = cmd.Wait()
	})

	await.NoError(t, func() error {
		children, err := os.ReadFile(fmt.Sprintf("/proc/%d/task/%[1]d/children", cmd.Process.Pid))
		if err != nil {
			return err
		}
		// Until a child has become systemd, it may still be in our namespaces.
		for _, child := range strings.Fields(string(children)) {
			if name, _ := os.ReadFile("/proc/" + child + "/comm"); string(name) == "systemd\n" {
				h.init = child
				_, err := h.shell("systemctl is-active basic.target").try()
				return err
			}
		}
		return fmt.Errorf("systemd has not started on %s", h.name)
	})
}

// addControlGroups makes one in each hierarchy by which systemd tracks processes.
func addControlGroups(t *testing.T, name string) (groups []string) {
	for _, hierarchy := range []string{"/sys/fs/cgroup", "/sys/fs/cgroup/systemd", "/sys/fs/cgroup/unified"} {
		if _, err := os.Stat(hierarchy + "/cgroup.procs"); err != nil {
			continue
		}
		group := filepath.Join(hierarchy, name)
		check(t, os.Mkdir(group, 0o755))
		groups = append(groups, group)
		t.Cleanup(func() {
			var dirs []string
			check(t, filepath.WalkDir(group, func(path string, entry fs.DirEntry, err error) error {
				if err == nil && entry.IsDir() {
					dirs = append(dirs, path)
				}
				return err
			}))
			for _, dir := range slices.Backward(dirs) {
				check(t, os.Remove(dir))
			}
		})
	}
	return groups
}

// shell runs a script as root in /root. Any command that fails ends it.
func (h *host) shell(script string) command {
	return command{args: []string{
		"nsenter", "--all", "--target", h.init, "env", "-i", "-C", "/root", "HOME=/root", "PATH=/usr/local/bin:/usr/sbin:/usr/bin",
		"bash", "-euo", "pipefail", "-c", script,
	}}
}

func (h *host) home(name string) string { return filepath.Join(h.root, "root", name) }
