//go:build mounts

package loopdisk

import (
	"bufio"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/d3store/d3store/e2e/internal/rig"
	"github.com/d3store/d3store/internal/testkit/await"
)

// doomedVariable tells a copy of the test's process to freeze a disk and wait to be killed.
const doomedVariable = "LOOPDISK_DOOMED"

func TestAKilledTestLeavesNoFrozenDisk(t *testing.T) {
	if os.Getenv(doomedVariable) != "" {
		disk := New(t)
		disk.Freeze()
		fmt.Println(disk.device)
		time.Sleep(rig.Timeout)
		return
	}
	scratch := t.TempDir()
	doomed := exec.Command(os.Args[0], "-test.run", t.Name())
	doomed.Env = append(os.Environ(), doomedVariable+"=1", "TMPDIR="+scratch, "GOTMPDIR="+scratch)
	stdout, err := doomed.StdoutPipe()
	rig.Must(t, err)
	rig.Must(t, doomed.Start())
	line, err := bufio.NewReader(stdout).ReadString('\n')
	rig.Must(t, err)
	// A device has an image until it is detached, which a frozen one never is.
	attached := func() bool {
		image, _ := os.ReadFile(filepath.Join("/sys/block", filepath.Base(strings.TrimSpace(line)), "loop/backing_file"))
		return strings.HasPrefix(string(image), scratch)
	}
	if !attached() {
		t.Errorf("want the name of an attached device, got %q", line)
	}
	rig.Must(t, doomed.Process.Kill())
	_ = doomed.Wait() // It reports the kill.
	await.True(t, "the device to be detached", func() bool { return !attached() })
}
