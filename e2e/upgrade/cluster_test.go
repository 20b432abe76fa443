//go:build history

package upgrade

import (
	"fmt"
	"io"
	"net/http"
	"slices"
	"testing"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/e2e/internal/rig"
	"github.com/d3store/d3store/internal/testkit/await"
)

// cluster was founded by the released programs, and so is at level 1.
type cluster struct {
	*rig.Cluster
	t *testing.T
}

func startReleased(t *testing.T, metaservers int, racks []int, code string) cluster {
	const secret = "a secret that only turns TLS on in the upgrade tests"
	c := cluster{rig.Start(t, rig.Options{Racks: racks, Metaservers: metaservers, Secret: secret, Programs: released}), t}
	c.Ctl("layout", "apply", "--code", code, "--block-size", "256KiB")
	c.Ctl("mb", rig.Bucket)
	return c
}

// restart stops a server in good order, and starts it from a folder of programs.
func (c cluster) restart(p *rig.Process, programs string) {
	c.t.Helper()
	p.Stop()
	p.Programs = programs
	c.startAndWait(p)
}

// startAndWait returns once the server is ready, as docs/deploy.md has an operator wait.
func (c cluster) startAndWait(p *rig.Process) {
	c.t.Helper()
	address := p.Host.FreeAddress(c.t)
	flags := p.Flags
	p.Flags = slices.Concat(flags, []string{"--http", address})
	p.Start()
	p.Flags = flags
	await.NoError(c.t, func() error {
		if !p.Running() {
			c.t.Fatalf("%s exited:\n%s", p.ID, p.LatestLog())
		}
		response, err := http.Get("http://" + address + "/readyz")
		if err != nil {
			return err
		}
		defer response.Body.Close()
		text, err := io.ReadAll(response.Body)
		if response.StatusCode != http.StatusOK {
			return fmt.Errorf("%s: %s", response.Status, text)
		}
		return err
	})
}

func (c cluster) follower() *rig.Process {
	leader := c.Leader()
	return c.Metas[slices.IndexFunc(c.Metas, func(p *rig.Process) bool { return p != leader })]
}

// expectSoundMembers has fsck find every metaserver and every block sound, at a level.
func (c cluster) expectSoundMembers(level uint32) {
	c.t.Helper()
	var report struct {
		Metadata struct {
			Level   uint32
			Members []struct{ ID, State, Problem string }
		}
	}
	c.JSON(&report, "fsck", "--deep")
	sound := 0
	for _, member := range report.Metadata.Members {
		if member.State == "sound" {
			sound++
		}
	}
	if report.Metadata.Level != level || sound != len(c.Metas) {
		c.t.Fatalf("want %d sound members at level %d, got %+v", len(c.Metas), level, report.Metadata)
	}
}

// expectNoWarning also shows that no member has had to mend itself, and that no
// rollback was suspected.
func (c cluster) expectNoWarning() {
	c.t.Helper()
	c.WaitFor("a status with no warning", func(status *api.StatusResponse) bool {
		return status.Health == "ok" && len(status.Warnings) == 0 && !status.Frozen
	})
}
