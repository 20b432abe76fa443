//go:build history

package upgrade

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/e2e/internal/rig"
	"github.com/d3store/d3store/internal/testkit/await"
)

// rollout is a cluster under traffic, whose servers change release.
type rollout struct {
	cluster
	s3      *s3Route
	traffic *traffic
	began   time.Time
}

func TestARollingUpgrade(t *testing.T) {
	t.Parallel()
	r := &rollout{cluster: startReleased(t, 3, rig.Even(3, 2), "rs-3-2"), began: time.Now()}
	r.Ctl("config", "set", "delete-grace", "2s")
	r.Ctl("config", "set", "compact-after", "2s")
	r.s3 = &s3Route{key: r.NewKey("upgrade"), gateways: []*gateway{{Process: r.AddGateway()}, {Process: r.AddGateway()}}}
	routes := map[string]route{"native": nativeRoute{r.Client}, "s3": r.s3}
	first := r.Store("first/", 8, 900_000)
	r.traffic = startTraffic(t, routes)

	r.stage("upgrade, with the datanodes first")
	r.expectBehind(slices.Concat(r.Metas, r.Nodes))
	r.swapNodes(current)
	r.expectBehind(r.Metas)
	r.expectDeletesToUseTheTrash()
	r.swapGateways(current)
	for _, meta := range r.Metas[:2] {
		r.swap(meta, current)
		for _, programs := range []string{current, released, current} {
			r.letLead(programs)
			r.expectBehind(r.metasOn(released))
		}
		r.expectUnfinished()
	}
	r.swap(r.Metas[2], current)
	r.expectBehind(nil)
	r.expectSoundMembers(1)

	r.stage("swap everything back")
	r.swapMetas(released)
	r.swapNodes(released)
	r.swapGateways(released)
	r.expectBehind(slices.Concat(r.Metas, r.Nodes))
	r.Check(first)

	r.stage("upgrade again, with the metaservers first")
	r.swapMetas(current)
	r.expectBehind(r.Nodes)
	r.swapNodes(current)
	r.swapGateways(current)
	r.expectDeletesToUseTheTrash()
	r.expectFinishToNeed(r.Nodes[0])
	r.expectFinishToNeed(r.follower())
	r.expectUnfinished()
	backup := filepath.Join(t.TempDir(), "level-1.d3backup")
	r.Ctl("meta", "backup", backup)

	r.stage("finish")
	r.finish()
	r.expectSoundMembers(2)
	r.expectNoWarning()

	r.stage("released programs at level 2")
	r.swapGateways(released)
	r.expectReleasedCtlToWork()
	r.expectReleasedServersToBeRefused()
	r.traffic.stopAndReadBack(routes)
	r.Check(first)
	r.expectSoundMembers(2)

	r.stage("go back, by restoring the level-1 backup on the released programs")
	later := r.Store("later/", 1, 1000)[0]
	r.restoreOnReleased(backup)
	r.Check(append(first, r.Store("restored/", 2, 1000)...))
	r.Refuses("no key", "stat", rig.Bucket+"/"+later.Key)
	r.Ctl("fsck", "--deep")
	r.Ctl("meta", "thaw")

	// The datanodes still remember the ids that they saw at level 2.
	r.stage("upgrade the restored cluster")
	r.CtlPrograms = current
	for _, p := range slices.Concat(r.Metas, r.Nodes) {
		r.restart(p, current)
	}
	r.Ctl("upgrade", "finish")
	for _, node := range r.Nodes {
		r.restart(node, current)
	}
	r.Check(append(first, r.Store("upgraded/", 2, 1000)...))
	r.expectSoundMembers(2)
	r.expectNoWarning()
	r.stage("done")
}

func (r *rollout) stage(name string) {
	r.t.Helper()
	r.t.Logf("%3.0f s: %s", time.Since(r.began).Seconds(), name)
}

// swap restarts a server from a folder of programs, and lets the traffic use it.
func (r *rollout) swap(p *rig.Process, programs string) {
	r.t.Helper()
	r.restart(p, programs)
	r.traffic.awaitMore()
}

func (r *rollout) swapMetas(programs string) {
	r.t.Helper()
	for _, meta := range r.Metas {
		r.swap(meta, programs)
	}
}

func (r *rollout) swapNodes(programs string) {
	r.t.Helper()
	for _, node := range r.Nodes {
		r.swap(node, programs)
	}
}

func (r *rollout) swapGateways(programs string) {
	r.t.Helper()
	for _, g := range r.s3.gateways {
		g.inUse.Lock()
		r.restart(g.Process, programs)
		g.inUse.Unlock()
		r.traffic.awaitMore()
	}
}

func (r *rollout) metasOn(programs string) []*rig.Process {
	return slices.DeleteFunc(slices.Clone(r.Metas), func(p *rig.Process) bool { return p.Programs != programs })
}

// letLead restarts one leader after another, until a member of the given release leads.
func (r *rollout) letLead(programs string) {
	const mostElections = 30
	r.t.Helper()
	for range mostElections {
		leader := r.Leader()
		if leader.Programs == programs {
			r.traffic.awaitMore()
			return
		}
		r.swap(leader, leader.Programs)
	}
	r.t.Fatalf("no member of the wanted release won any of %d elections", mostElections)
}

type upgradeStatus struct {
	Level, Supported    uint32
	Behind, Unreachable []string
	Migrating           bool
}

func (c cluster) upgradeStatus() (status upgradeStatus) {
	c.t.Helper()
	c.JSON(&status, "upgrade", "status")
	return status
}

// expectBehind checks that just these servers hold the upgrade back.
func (r *rollout) expectBehind(servers []*rig.Process) {
	r.t.Helper()
	var ids []string
	for _, p := range servers {
		ids = append(ids, p.ID)
	}
	var supported uint32 = 2
	if len(ids) > 0 {
		supported = 1
		r.Refuses("upgrade and restart "+strings.Join(ids, ", ")+"\n", "upgrade", "finish")
	}
	if got := r.upgradeStatus(); got.Level != 1 || got.Supported != supported || !slices.Equal(got.Behind, ids) || len(got.Unreachable) > 0 {
		r.t.Fatalf("want level 1 with %v behind, got %+v", ids, got)
	}
}

// expectFinishToNeed checks that the level does not rise while a server is down.
func (r *rollout) expectFinishToNeed(p *rig.Process) {
	r.t.Helper()
	p.Stop()
	r.Refuses("no answer from "+p.ID+",", "upgrade", "finish")
	r.startAndWait(p)
	r.traffic.awaitMore()
	r.expectBehind(nil)
}

func (r *rollout) expectUnfinished() {
	r.t.Helper()
	if status := r.Ctl("status"); !strings.Contains(status, "d3ctl upgrade") {
		r.t.Fatalf("status does not say that the upgrade is unfinished:\n%s", status)
	}
}

func (r *rollout) finish() {
	r.t.Helper()
	if said := r.Ctl("upgrade", "finish"); !strings.Contains(said, "no going back") || !strings.Contains(said, "new backup") {
		r.t.Errorf("upgrade finish said:\n%s", said)
	}
	if got := r.upgradeStatus(); got.Level != 2 || got.Supported != 2 || len(got.Behind) > 0 || got.Migrating {
		r.t.Fatalf("after the finish, the upgrade is %+v", got)
	}
	r.Ctl("upgrade", "finish")
	r.traffic.awaitMore()
}

// expectDeletesToUseTheTrash deletes an object, and waits for its blocks in the trash.
func (r *rollout) expectDeletesToUseTheTrash() {
	r.t.Helper()
	r.WaitHealed()
	object := r.Store("doomed/", 1, 2<<20)[0]
	var stat struct {
		Stripes []struct {
			ID     string
			Blocks []struct{ Node string }
		}
	}
	r.JSON(&stat, "stat", rig.Bucket+"/"+object.Key)
	r.Ctl("rm", rig.Bucket+"/"+object.Key)
	stripe := stat.Stripes[0]
	for index, block := range stripe.Blocks {
		name := fmt.Sprintf("%s-%02d-", stripe.ID, index)
		await.NoError(r.t, func() error {
			return findFile(filepath.Join(r.Server(block.Node).Dir, "trash"), name)
		})
	}
}

// findFile returns an error unless a file under dir has a text in its name.
func findFile(dir, text string) error {
	missing := fmt.Errorf("no file in %s is named like %s", dir, text)
	err := fs.WalkDir(os.DirFS(dir), ".", func(path string, _ fs.DirEntry, err error) error {
		if strings.Contains(path, text) {
			missing = nil
		}
		return err
	})
	return errors.Join(err, missing)
}

// restoreOnReleased follows "After the finish" in docs/deploy.md.
func (r *rollout) restoreOnReleased(backup string) {
	r.t.Helper()
	for _, p := range slices.Concat(r.Nodes, r.Metas) {
		p.Stop()
		p.Programs = released
	}
	for _, meta := range r.Metas {
		meta.Wipe()
	}
	flags := r.Metas[0].Flags
	r.Metas[0].Flags = slices.Concat(flags, []string{"--restore", backup})
	for _, meta := range r.Metas {
		meta.Start()
	}
	r.Metas[0].Flags = flags
	r.CtlPrograms = released
	r.WaitFor("the backup to be loaded", func(status *api.StatusResponse) bool { return status.Frozen })
	for _, node := range r.Nodes {
		node.Start()
	}
	r.WaitUp()
	r.WaitHealed()
}
