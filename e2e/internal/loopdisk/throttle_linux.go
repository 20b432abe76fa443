package loopdisk

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/d3store/d3store/e2e/internal/rig"
)

// blkioRoot is the blkio controller of cgroup version 1.
const blkioRoot = "/sys/fs/cgroup/blkio"

// Cgroup limits and counts what its processes read from disks and write to them.
type Cgroup struct {
	tb  testing.TB
	dir string
}

// NewCgroup makes an empty cgroup. Call it before starting the processes that will join
// it, so that they end before it does.
func NewCgroup(tb testing.TB) *Cgroup {
	tb.Helper()
	dir, err := os.MkdirTemp(blkioRoot, "d3store-")
	if err != nil {
		tb.Fatalf("throttling needs root and the blkio controller of cgroup version 1: %v", err)
	}
	// A cgroup cannot be removed until its last process has ended.
	remove, err := deferScript("/", `for _ in $(seq 30); do rmdir "$1" 2>/dev/null && exit; sleep 1; done; rmdir "$1"`, dir)
	rig.Must(tb, err)
	tb.Cleanup(func() { rig.Must(tb, remove()) })
	return &Cgroup{tb: tb, dir: dir}
}

// Add moves a process into the cgroup.
func (c *Cgroup) Add(pid int) {
	c.tb.Helper()
	c.write("cgroup.procs", strconv.Itoa(pid))
}

// IO is an amount of reading or writing.
type IO struct{ Bytes, Operations int64 }

// Limit sets what a disk allows in a second. The kernel limits reads and writes apart, so
// each gets that much. A zero is no limit.
func (c *Cgroup) Limit(d *Disk, perSecond IO) {
	c.tb.Helper()
	for _, direction := range []string{"read", "write"} {
		c.write("blkio.throttle."+direction+"_bps_device", fmt.Sprintf("%s %d", d.majorMinor(), perSecond.Bytes))
		c.write("blkio.throttle."+direction+"_iops_device", fmt.Sprintf("%s %d", d.majorMinor(), perSecond.Operations))
	}
}

// Used returns the running totals of a disk, which the kernel keeps from its first Limit.
func (c *Cgroup) Used(d *Disk) (read, written IO) {
	c.tb.Helper()
	count := func(direction string) IO {
		prefix := d.majorMinor() + " " + direction + " "
		return IO{
			Bytes:      c.counter("blkio.throttle.io_service_bytes", prefix),
			Operations: c.counter("blkio.throttle.io_serviced", prefix),
		}
	}
	return count("Read"), count("Write")
}

// counter returns the number on the line that has a prefix, or 0 if there is no such line.
func (c *Cgroup) counter(name, prefix string) int64 {
	c.tb.Helper()
	text, err := os.ReadFile(filepath.Join(c.dir, name))
	rig.Must(c.tb, err)
	for line := range strings.Lines(string(text)) {
		if digits, found := strings.CutPrefix(line, prefix); found {
			count, err := strconv.ParseInt(strings.TrimSpace(digits), 10, 64)
			rig.Must(c.tb, err)
			return count
		}
	}
	return 0
}

func (c *Cgroup) write(name, text string) {
	c.tb.Helper()
	rig.Must(c.tb, os.WriteFile(filepath.Join(c.dir, name), []byte(text), 0o600))
}

func (d *Disk) majorMinor() string {
	return fmt.Sprintf("%d:%d", unix.Major(d.number), unix.Minor(d.number))
}
