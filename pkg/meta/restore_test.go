package meta

import (
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
	"google.golang.org/protobuf/proto"

	"github.com/d3store/d3store/internal/testkit/await"
	"github.com/d3store/d3store/pkg/meta/internal/record"
	"github.com/d3store/d3store/pkg/meta/internal/state"
)

const backedUpCluster = "the cluster in the backup"

// interruptRestore returns a backup, and the directory of a first leader that
// stopped as soon as it had loaded it. The entries are what it has heard since.
func interruptRestore(t *testing.T, peers map[string]string, origin string, since ...*raft.Log) (backup, dir string) {
	database, backup, dir := filepath.Join(t.TempDir(), "state.db"), filepath.Join(t.TempDir(), "backup"), t.TempDir()
	db, err := state.Open(database)
	must(t, err)
	found, err := proto.Marshal(&record.Command{Change: &record.Command_Found{Found: &record.Found{Cluster: backedUpCluster, Incarnation: 1}}})
	must(t, err)
	_, _, err = db.Apply([]state.Entry{{Index: 1, Data: found}})
	must(t, err)
	file, err := os.Create(backup)
	must(t, err)
	defer file.Close()
	must(t, db.View(func(tx *state.Tx) error { return writeBackup(file, tx.Level, tx) }))
	must(t, db.Close())
	checked, err := readBackup(file)
	must(t, err)
	must(t, state.PrepareRestored(database, checked.sum, origin))

	var members raft.Configuration
	for _, id := range slices.Sorted(maps.Keys(peers)) {
		members.Servers = append(members.Servers, raft.Server{ID: raft.ServerID(id), Address: raft.ServerAddress(peers[id])})
	}
	logs, err := raftboltdb.NewBoltStore(filepath.Join(dir, "raft.db"))
	must(t, err)
	defer logs.Close()
	snapshots, err := raft.NewFileSnapshotStore(dir, 1, io.Discard)
	must(t, err)
	config := raft.DefaultConfig()
	config.LocalID = "m1"
	_, network := raft.NewInmemTransport("")
	must(t, raft.BootstrapCluster(config, logs, logs, snapshots, network, members))
	must(t, logs.StoreLogs(since))
	sink, err := snapshots.Create(raft.SnapshotVersionMax, 2, 1, members, 1, network)
	must(t, err)
	content, err := os.ReadFile(database)
	must(t, err)
	_, err = sink.Write(content)
	must(t, err)
	must(t, sink.Close())
	return backup, dir
}

func TestAnInterruptedRestoreIsSentAgain(t *testing.T) {
	t.Parallel()
	peers := reservePeers(t)
	servers := []*Server{peers.start(t, Config{ID: "m2"}), peers.start(t, Config{ID: "m3"})}
	for _, s := range servers {
		await.True(t, "a leader on the blank state", func() bool { return s.db.ClusterConfig().ClusterID != "" })
	}

	backup, dir := interruptRestore(t, peers.addresses, servers[0].db.ClusterConfig().Origin)
	incarnations := map[uint32]bool{}
	for _, s := range append(servers, peers.start(t, Config{ID: "m1", Dir: dir, Restore: backup})) {
		await.True(t, "the backup", func() bool { return s.db.ClusterConfig().ClusterID == backedUpCluster && s.restoring.Load() == nil })
		must(t, s.db.View(func(tx *state.Tx) error {
			incarnations[tx.Cluster().Incarnation] = true
			return nil
		}))
	}
	if len(incarnations) != 1 {
		t.Errorf("the members hold different states: %v", incarnations)
	}
}

func TestAMemberWhoseRestoreTheGroupMissedDoesNotLead(t *testing.T) {
	t.Parallel()
	_, dir := interruptRestore(t, map[string]string{"m1": "127.0.0.1:1"}, "origin", &raft.Log{Index: 2, Term: 2, Type: raft.LogNoop})
	s, err := Start(t.Context(), Config{ID: "m1", Dir: dir, Listen: "127.0.0.1:0"})
	must(t, err)
	defer s.Close()
	await.True(t, "its term", func() bool {
		if s.term.Load() != nil {
			t.Fatal("it serves a state that its log does not lead to")
		}
		return len(s.failed) > 0
	})
	if err := <-s.Failed(); !strings.Contains(err.Error(), "--restore") {
		t.Errorf("the error names no fix: %v", err)
	}
}
