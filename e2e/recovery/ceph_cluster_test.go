//go:build netns

package recovery

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/d3store/d3store/e2e/internal/rig"
	"github.com/d3store/d3store/e2e/internal/testbed"
)

const (
	cephRacks, cephRackNodes = 8, 3
	cephOSDs                 = cephRacks * cephRackNodes
)

// cephConfig holds what running 24 OSDs on one machine takes, and what shortens
// the steps that are not timed. It leaves recovery, syncs and checksums alone.
const cephConfig = `[global]
fsid = %[1]s
mon_host = v2:%[2]s:3300
ms_bind_msgr1 = false
auth_cluster_required = none
auth_service_required = none
auth_client_required = none
run_dir = %[3]s/run
admin_socket = %[3]s/run/$name.asok
crash_dir = %[3]s/crash
keyring = %[3]s/keyring
log_file = %[3]s/log/$name.log
mon_cluster_log_file = %[3]s/log/cluster.log
mon_data = %[3]s/mon
mgr_data = %[3]s/mgr
osd_data = %[3]s/osd$id
rados_mon_op_timeout = 90
rados_osd_op_timeout = 90

# With no modules, nothing adds a pool or moves data in the middle of a run.
mgr_module_path = %[3]s/mgr
mgr_stats_period = 1
mgr_tick_period = 1
paxos_propose_interval = 0.05
paxos_min_wait = 0.01
mon_allow_pool_delete = true
mon_data_avail_crit = 1
osd_pool_default_pg_autoscale_mode = off
osd_crush_update_on_start = false
osd_class_update_on_start = false
osd_heartbeat_grace = 120
osd_max_scrubs = 64
osd_scrub_backoff_ratio = 0
osd_delete_sleep_hdd = 0
osd_delete_sleep_ssd = 0
osd_delete_sleep_hybrid = 0

bluestore_block_create = true
bluestore_block_size = 10G
bluestore_cache_autotune = false
bluestore_cache_size = 128M
`

// cephCluster is one monitor and manager on m1, and one OSD on every node.
type cephCluster struct {
	tb      testing.TB
	bed     *testbed.Bed
	dir     string
	monitor rig.Host
	client  cephClient
	running map[string]cephProcess
}

type cephProcess struct {
	cmd    *exec.Cmd
	exited chan struct{}
}

func cephRack(osd int) string { return fmt.Sprintf("r%d", osd/cephRackNodes) }
func cephNode(osd int) string { return fmt.Sprintf("%sn%d", cephRack(osd), osd%cephRackNodes) }
func cephOSD(osd int) string  { return fmt.Sprintf("osd.%d", osd) }

// cephUUID names an OSD or, for the number after the last, the cluster.
func cephUUID(number int) string { return fmt.Sprintf("d3000000-0000-4000-8000-%012d", number) }

func startCeph(tb testing.TB, bed *testbed.Bed) *cephCluster {
	tb.Helper()
	for _, program := range []string{"ceph", "ceph-mon", "ceph-mgr", "ceph-osd", "crushtool", "monmaptool"} {
		if _, err := exec.LookPath(program); err != nil {
			tb.Skipf("%s is missing; run `apt-get install --no-install-recommends ceph-mon ceph-mgr ceph-osd ceph-common`", program)
		}
	}
	// TempDir would have the test's name in it, and Ceph splits a path at its commas.
	dir, err := os.MkdirTemp("", "ceph")
	rig.Must(tb, err)
	tb.Cleanup(func() { rig.Must(tb, os.RemoveAll(dir)) })
	c := &cephCluster{tb: tb, bed: bed, dir: dir, monitor: bed.Host("m1"), running: map[string]cephProcess{}}
	tb.Cleanup(func() {
		for name := range c.running {
			c.kill(name)
		}
	})
	for _, folder := range []string{"run", "log", "crash", "mon", "mgr"} {
		rig.Must(tb, os.Mkdir(c.path(folder), 0o700))
	}
	config := fmt.Sprintf(cephConfig, cephUUID(cephOSDs), c.monitor.IP, c.dir)
	for name, text := range map[string]string{"ceph.conf": config, "crush.txt": cephCrushMap(), "keyring": ""} {
		rig.Must(tb, os.WriteFile(c.path(name), []byte(text), 0o600))
	}
	c.startMonitor()
	c.createOSDs()
	return c
}

func (c *cephCluster) startMonitor() {
	c.tb.Helper()
	c.run("monmaptool", c.monitor.Command("monmaptool", "--create", "--fsid", cephUUID(cephOSDs),
		"--addv", "m1", "[v2:"+c.monitor.IP+":3300]", c.path("monmap")))
	c.run("mon.m1", c.daemon(c.monitor, "ceph-mon", "m1", "--mkfs", "--monmap", c.path("monmap")))
	c.start("mon.m1", c.daemon(c.monitor, "ceph-mon", "m1", "-f"))
	c.connect()
	c.order("osd set-require-min-compat-client", cephArgs{"version": "luminous"})
	c.start("mgr.m1", c.daemon(c.monitor, "ceph-mgr", "m1", "-f", "--public-addr", c.monitor.IP))
	// A scheduled scrub would take from the repair. Those that we ask for still run.
	c.order("osd set", cephArgs{"key": "noscrub"})
	c.order("osd set", cephArgs{"key": "nodeep-scrub"})
}

func (c *cephCluster) createOSDs() {
	c.tb.Helper()
	for osd := range cephOSDs {
		c.order("osd new", cephArgs{"uuid": cephUUID(osd), "id": osd})
		rig.Must(c.tb, os.Mkdir(c.path("osd"+strconv.Itoa(osd)), 0o700))
		c.start(cephOSD(osd), c.osdCommand(osd, "--mkfs", "--no-mon-config", "--osd-uuid", cephUUID(osd)))
	}
	c.run("crushtool", c.monitor.Command("crushtool", "-c", c.path("crush.txt"), "-o", c.path("crush")))
	c.run("ceph", c.monitor.Command("ceph", "-c", c.path("ceph.conf"), "osd", "setcrushmap", "-i", c.path("crush")))
	for osd := range cephOSDs {
		c.finish(cephOSD(osd))
		c.startOSD(osd)
	}
	c.awaitOSDs()
}

// cephCrushMap spreads a stripe over five racks, two hosts in each. Three racks of
// three hosts would survive a rack too, but leave no host to rebuild on.
func cephCrushMap() string {
	var text, racks strings.Builder
	text.WriteString(`tunable choose_local_tries 0
tunable choose_local_fallback_tries 0
tunable choose_total_tries 50
tunable chooseleaf_descend_once 1
tunable chooseleaf_vary_r 1
tunable chooseleaf_stable 1
tunable straw_calc_version 1
tunable allowed_bucket_algs 54
`)
	for osd := range cephOSDs {
		fmt.Fprintf(&text, "device %d %s\n", osd, cephOSD(osd))
	}
	text.WriteString("type 0 osd\ntype 1 host\ntype 2 rack\ntype 3 root\n")
	id := 0
	bucket := func(kind, name, items string) string {
		id--
		fmt.Fprintf(&text, "%s %s {\nid %d\nalg straw2\nhash 0\n%s}\n", kind, name, id, items)
		return "item " + name + "\n"
	}
	for first := 0; first < cephOSDs; first += cephRackNodes {
		var hosts strings.Builder
		for osd := first; osd < first+cephRackNodes; osd++ {
			hosts.WriteString(bucket("host", cephNode(osd), "item "+cephOSD(osd)+" weight 1\n"))
		}
		racks.WriteString(bucket("rack", cephRack(first), hosts.String()))
	}
	bucket("root", "default", racks.String())
	text.WriteString(`rule racks {
id 0
type erasure
min_size 1
max_size 10
step set_chooseleaf_tries 5
step set_choose_tries 100
step take default
step choose indep 5 type rack
step chooseleaf indep 2 type host
step emit
}
`)
	return text.String()
}

func (c *cephCluster) startOSD(osd int) { c.start(cephOSD(osd), c.osdCommand(osd, "-f")) }

func (c *cephCluster) awaitOSDs() {
	c.tb.Helper()
	c.await("the OSDs to start", func() error {
		var count struct {
			Up int `json:"num_up_osds"`
		}
		if err := c.request("mon", "osd stat", nil, &count); err != nil || count.Up == cephOSDs {
			return err
		}
		return fmt.Errorf("%d of %d are up", count.Up, cephOSDs)
	})
}

func (c *cephCluster) path(name string) string { return filepath.Join(c.dir, name) }

func (c *cephCluster) daemon(host rig.Host, program, id string, args ...string) *exec.Cmd {
	return host.Command(program, append([]string{"-c", c.path("ceph.conf"), "-i", id}, args...)...)
}

func (c *cephCluster) osdCommand(osd int, args ...string) *exec.Cmd {
	host := c.bed.Host(cephNode(osd))
	return c.daemon(host, "ceph-osd", strconv.Itoa(osd), append(args, "--public-addr", host.IP, "--cluster-addr", host.IP)...)
}

func (c *cephCluster) start(name string, cmd *exec.Cmd) {
	c.tb.Helper()
	log, err := os.OpenFile(c.path("log/"+name+".log"), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	rig.Must(c.tb, err)
	defer log.Close()
	if cmd.Stderr = log; cmd.Stdout == nil {
		cmd.Stdout = log
	}
	rig.Must(c.tb, cmd.Start())
	process := cephProcess{cmd, make(chan struct{})}
	c.running[name] = process
	go func() {
		_ = cmd.Wait() // finish and checkRunning read the state.
		close(process.exited)
	}()
}

func (c *cephCluster) run(name string, cmd *exec.Cmd) {
	c.tb.Helper()
	c.start(name, cmd)
	c.finish(name)
}

// finish waits for a process that should end well by itself.
func (c *cephCluster) finish(name string) {
	c.tb.Helper()
	if state := c.wait(name); !state.Success() {
		c.tb.Fatalf("%s: %v\n%s", name, state, c.logTail(name))
	}
}

func (c *cephCluster) kill(name string) {
	c.tb.Helper()
	_ = c.running[name].cmd.Process.Kill() // It may have ended already.
	c.wait(name)
}

func (c *cephCluster) wait(name string) *os.ProcessState {
	c.tb.Helper()
	process := c.running[name]
	select {
	case <-process.exited:
	case <-time.After(rig.Timeout):
		c.tb.Fatalf("%s did not exit:\n%s", name, c.logTail(name))
	}
	delete(c.running, name)
	return process.cmd.ProcessState
}

// checkRunning ends the test if a daemon has died, since a wait would then be in vain.
func (c *cephCluster) checkRunning() {
	c.tb.Helper()
	for name, process := range c.running {
		select {
		case <-process.exited:
			c.tb.Fatalf("%s: %v\n%s", name, process.cmd.ProcessState, c.logTail(name))
		default:
		}
	}
}

func (c *cephCluster) logTail(name string) []byte {
	text, _ := os.ReadFile(c.path("log/" + name + ".log")) // It only adds to another error.
	return text[max(0, len(text)-4096):]
}
