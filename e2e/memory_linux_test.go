package e2e

import (
	"crypto/sha256"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/d3store/d3store/e2e/internal/rig"
)

// BenchmarkStreamMemory reports the peak resident memory of each kind of process
// while 4 GiB go through `put -` and `get -`. It needs 6 GiB of disk. Run it by
// itself: Linux counts the test's own peak in that of a command which it starts.
func BenchmarkStreamMemory(b *testing.B) {
	const size = 4 << 30
	for _, blockSize := range []string{"16MiB", "64MiB"} {
		b.Run(blockSize, func(b *testing.B) {
			c := rig.Start(b, paperCluster)
			c.Ctl("layout", "apply", "--code", "rs-6-3", "--block-size", blockSize)
			run := func(cmd *exec.Cmd, unit string) {
				cmd.Stderr = os.Stderr
				rig.Must(b, cmd.Run())
				b.ReportMetric(float64(cmd.ProcessState.SysUsage().(*syscall.Rusage).Maxrss)/1024, unit)
			}
			for b.Loop() {
				sent, received := sha256.New(), sha256.New()
				put, get := c.Command("put", "-", "test/stream"), c.Command("get", "test/stream", "-")
				put.Stdin, get.Stdout = io.TeeReader(io.LimitReader(rig.Noise(1), size), sent), received
				run(put, "put-MiB")
				run(get, "get-MiB")
				if !slices.Equal(sent.Sum(nil), received.Sum(nil)) {
					b.Fatal("the bytes differ")
				}
			}
			b.ReportMetric(peakResidentMiB(b, c.Nodes), "datanode-MiB")
			b.ReportMetric(peakResidentMiB(b, c.Metas), "metaserver-MiB")
		})
	}
}

func peakResidentMiB(b *testing.B, servers []*rig.Process) (peak float64) {
	for _, p := range servers {
		status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.PID()))
		rig.Must(b, err)
		_, rest, _ := strings.Cut(string(status), "VmHWM:")
		var kib float64
		_, err = fmt.Sscan(rest, &kib)
		rig.Must(b, err)
		peak = max(peak, kib/1024)
	}
	return peak
}
