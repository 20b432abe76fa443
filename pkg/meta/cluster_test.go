package meta_test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/app/localcluster"
	"github.com/d3store/d3store/internal/base/stripeinfo"
	"github.com/d3store/d3store/internal/testkit/await"
	"github.com/d3store/d3store/internal/testkit/testcluster"
	"github.com/d3store/d3store/pkg/meta"
)

const (
	databaseFile   = "state.db"
	logFile        = "raft.db"
	wholeDirectory = "."
)

// cluster is three datanodes under rs-2-1, where nothing deleted has any grace.
type cluster struct {
	*testcluster.Cluster
	t *testing.T
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func startCluster(t *testing.T, metaservers int) cluster {
	t.Parallel()
	options := localcluster.Options{Racks: []int{1, 1, 1}, Metaservers: metaservers}
	c := cluster{testcluster.Start(t, testcluster.Options{Options: options, Code: "rs-2-1"}), t}
	c.Set("delete-grace", "0")
	c.Set("compact-after", "never")
	return c
}

// putMany gives each object a stripe of its own.
func (c cluster) putMany(prefix string, count int) {
	for i := range count {
		c.Put(fmt.Sprint(prefix, i), 1000+i)
	}
}

func (c cluster) stopMeta(members ...int) {
	c.t.Helper()
	for _, i := range members {
		must(c.t, c.StopMeta(i))
	}
}

func (c cluster) startMeta(members ...int) {
	c.t.Helper()
	for _, i := range members {
		must(c.t, c.StartMeta(c.t.Context(), i, ""))
	}
}

func (c cluster) file(member int, name string) string { return filepath.Join(c.MetaDir(member), name) }

// copyDir returns a copy of a stopped member's directory.
func (c cluster) copyDir(member int) string {
	copied := c.t.TempDir()
	must(c.t, os.CopyFS(copied, os.DirFS(c.MetaDir(member))))
	return copied
}

// putBack replaces one of a stopped member's files, or its whole directory, by the copy.
func (c cluster) putBack(member int, copied, name string) {
	must(c.t, os.RemoveAll(c.file(member, name)))
	must(c.t, os.Rename(filepath.Join(copied, name), c.file(member, name)))
}

// restore empties the directories of the members, which are stopped, and starts them on a backup.
func (c cluster) restore(backup string, members ...int) {
	for _, i := range members {
		must(c.t, os.RemoveAll(c.MetaDir(i)))
		must(c.t, c.StartMeta(c.t.Context(), i, backup))
	}
}

func (c cluster) backupFromDir(member int) (string, meta.DirBackup) {
	file, err := os.Create(filepath.Join(c.t.TempDir(), "backup"))
	must(c.t, err)
	defer file.Close()
	made, err := meta.BackupDir(c.t.Context(), file, c.MetaDir(member), c.t.TempDir())
	must(c.t, err)
	return file.Name(), made
}

// leader returns the number of the member that leads.
func (c cluster) leader() (leader int) {
	await.NoError(c.t, func() error {
		listed, err := c.Admin.ListMembers(c.t.Context(), &api.ListMembersRequest{})
		for _, member := range listed.GetMembers() {
			if member.Leader {
				leader = slices.Index(c.Meta(), member.Address)
			}
		}
		return err
	})
	return leader
}

// makeLeader leaves a member of three as the only one that can win an election.
func (c cluster) makeLeader(chosen int) {
	for old := c.leader(); old != chosen; old = c.leader() {
		third := 3 - old - chosen
		c.stopMeta(third)
		c.Put("election", 1)
		c.stopMeta(old)
		c.startMeta(third)
		c.leader()
		c.startMeta(old)
	}
}

// awaitSound waits until the group has so many members, and all pass every check.
func (c cluster) awaitSound(members int) {
	c.t.Helper()
	await.NoError(c.t, func() error {
		select {
		case err := <-c.Failed():
			c.t.Fatal(err)
		default:
		}
		checked, err := c.Admin.CheckMetadata(c.t.Context(), &api.CheckMetadataRequest{})
		unsound := slices.ContainsFunc(checked.GetMembers(), func(m *api.MemberCheck) bool { return m.State != "sound" })
		if err == nil && (unsound || len(checked.Members) != members) {
			return fmt.Errorf("the members are %v", checked.Members)
		}
		return err
	})
}

func (c cluster) awaitStatus() *api.StatusResponse {
	return c.AwaitStatus("a leader", func(*api.StatusResponse) bool { return true })
}

func (c cluster) stripes() []*api.Stripe {
	listed, err := c.Admin.ListStripes(c.t.Context(), &api.ListStripesRequest{})
	must(c.t, err)
	return listed.Stripes
}

// callers returns how each datanode names itself to the leader.
func (c cluster) callers() map[string]*api.Caller {
	id := c.awaitStatus().Cluster
	listed, err := c.Admin.ListStripes(c.t.Context(), &api.ListStripesRequest{})
	must(c.t, err)
	callers := map[string]*api.Caller{}
	for _, node := range listed.Nodes {
		callers[node.Id] = &api.Caller{Cluster: id, Node: node.Id, Instance: node.Instance}
	}
	return callers
}

// awaitRecorded waits until the group knows each member by its directory.
func (c cluster) awaitRecorded() {
	await.True(c.t, "the members to announce themselves", func() bool {
		listed, err := c.Admin.ListMembers(c.t.Context(), &api.ListMembersRequest{})
		return err == nil && !slices.ContainsFunc(listed.Members, func(m *api.Member) bool { return m.DirId == 0 })
	})
}

// expectKept asks the leader about every block of the stripes, as a sweep does. None
// may have a tombstone or be called dead.
func (c cluster) expectKept(stripes []*api.Stripe) {
	c.t.Helper()
	fleet, callers := api.NewFleetClient(c.Conn), c.callers()
	for _, stripe := range stripes {
		for i, block := range stripe.Blocks {
			judged, err := fleet.Judge(c.t.Context(), &api.JudgeRequest{Caller: callers[block.Node], Copies: []*api.Copy{stripeinfo.ExpectedOf(stripe, i).Copy}})
			must(c.t, err)
			if verdict := judged.Verdicts[0]; verdict != api.Verdict_VERDICT_UNSPECIFIED {
				c.t.Fatalf("block %d of stripe %x is judged %v", i, stripe.Id, verdict)
			}
		}
	}
}

// blockFiles returns the path of every block on every node that is not in the trash.
func (c cluster) blockFiles() (paths []string) {
	for rack := range 3 {
		found, err := filepath.Glob(filepath.Join(c.NodeDir(localcluster.NodeID(rack, 0)), "blocks", "*", "*-*-*"))
		must(c.t, err)
		paths = append(paths, found...)
	}
	return paths
}

// expectFiles wants blocks to be just where they were.
func (c cluster) expectFiles(paths []string) {
	c.t.Helper()
	if len(paths) == 0 {
		c.t.Fatal("there are no blocks to look for")
	}
	for _, path := range paths {
		_, err := os.Stat(path)
		must(c.t, err)
	}
}
