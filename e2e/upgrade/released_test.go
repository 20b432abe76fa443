//go:build history

package upgrade

import (
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/d3store/d3store/e2e/internal/rig"
)

// expectReleasedCtlToWork runs the everyday verbs of the released d3ctl.
func (r *rollout) expectReleasedCtlToWork() {
	r.t.Helper()
	r.CtlPrograms = released
	defer func() { r.CtlPrograms = current }()
	if outcome := r.Try("upgrade", "status"); outcome.Code != 2 {
		r.t.Fatalf("this is not the released d3ctl: %+v", outcome)
	}
	file := filepath.Join(r.t.TempDir(), "file")
	for _, size := range []int{100, 2 << 20} {
		content := rig.Bytes(1, size)
		rig.Must(r.t, os.WriteFile(file, content, 0o600))
		r.Ctl("put", file, "released/file")
		if r.Ctl("get", "released/file", "-") != string(content) || !strings.Contains(r.Ctl("ls", "released"), "file") {
			r.t.Errorf("the released d3ctl does not find the %d bytes that it put", size)
		}
		r.Ctl("rm", "released/file")
		r.Refuses("no key", "stat", "released/file")
	}
	var status struct{ Health string }
	r.WaitHealed()
	r.JSON(&status, "status")
	if status.Health != "ok" {
		r.t.Errorf("the released d3ctl says that the health is %q", status.Health)
	}
	r.Ctl("fsck", "--deep")
}

func (r *rollout) expectReleasedServersToBeRefused() {
	r.t.Helper()
	for _, p := range []*rig.Process{r.follower(), r.Nodes[0]} {
		p.Stop()
		p.Programs = released
		p.Start()
		r.expectToldToUpgrade(p)
		p.Programs = current
		r.startAndWait(p)
		r.traffic.awaitMore()
	}

	blankNode := r.NewNode("r0n9", "r0")
	blankNode.Programs = released
	blankNode.Start()
	r.expectToldToUpgrade(blankNode)

	blankMeta := r.NewProcess("metaserver", "m4")
	blankMeta.Programs = released
	peers := []string{blankMeta.ID + "=" + blankMeta.Address}
	for _, meta := range r.Metas {
		peers = append(peers, meta.ID+"="+meta.Address)
	}
	blankMeta.Flags = slices.Concat(blankMeta.Flags, []string{"--peers", strings.Join(peers, ",")})
	blankMeta.Start()
	r.expectToldToUpgrade(blankMeta)

	if got := r.upgradeStatus(); len(got.Behind) > 0 {
		r.t.Errorf("released servers have joined: %+v", got)
	}
}

// expectToldToUpgrade waits for a server to exit, with a last line that names the fix.
func (r *rollout) expectToldToUpgrade(p *rig.Process) {
	r.t.Helper()
	code := p.Wait()
	lines := strings.Split(strings.TrimSpace(p.LatestLog()), "\n")
	last := lines[len(lines)-1]
	if code != 1 || !strings.Contains(last, "upgrade") {
		r.t.Fatalf("the released %s exited with %d:\n%s", p.ID, code, p.LatestLog())
	}
	r.t.Logf("the released %s said: %s", p.ID, last)
}
