package meta_test

import (
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/app/localcluster"
	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/internal/network/leader"
	"github.com/d3store/d3store/internal/testkit/await"
	"github.com/d3store/d3store/internal/testkit/boltdamage"
	"github.com/d3store/d3store/internal/testkit/testcluster"
	"github.com/d3store/d3store/pkg/meta/internal/raftlog"
	"github.com/d3store/d3store/pkg/meta/internal/record"
	"github.com/d3store/d3store/pkg/meta/internal/state"
)

// recordsOf returns where the records of a table lie in a stopped member's database.
func (c cluster) recordsOf(member int, table string) []boltdamage.Record {
	layout, err := boltdamage.Read(c.file(member, databaseFile))
	must(c.t, err)
	return slices.DeleteFunc(layout.Records, func(r boltdamage.Record) bool { return r.Table != table })
}

func TestAFlippedBitInAStripesKeyLosesNothing(t *testing.T) {
	c := startCluster(t, 3)
	c.putMany("k", 5)
	stripes, files := c.stripes(), c.blockFiles()
	c.awaitSound(3)
	c.stopMeta(1)
	must(t, boltdamage.FlipBit(c.file(1, databaseFile), c.recordsOf(1, "stripes")[2].Key, rand.New(rand.NewPCG(1, 0))))
	c.startMeta(1)

	c.AwaitWarning("Metaserver m2 has mended itself", c.file(1, databaseFile))
	c.makeLeader(1)
	c.ExpectStored()
	c.expectKept(stripes)
	c.expectFiles(files)

	// The warning asks for this.
	must(t, os.RemoveAll(c.file(1, "damaged")))
	c.AwaitStatus("no warning", func(s *api.StatusResponse) bool { return len(s.Warnings) == 0 })
}

func TestRotUnderARunningLeaderFailsNoRequest(t *testing.T) {
	c := startCluster(t, 3)
	c.putMany("k", 60)
	victim := c.leader()
	// Its objects are not written again, so they stay where a copy of the file has them.
	layout, err := boltdamage.Read(filepath.Join(c.copyDir(victim), databaseFile))
	must(t, err)
	i := slices.IndexFunc(layout.Records, func(r boltdamage.Record) bool { return r.Table == "objects" })
	must(t, boltdamage.FlipBit(c.file(victim, databaseFile), layout.Records[i].Value, rand.New(rand.NewPCG(1, 0))))

	c.ExpectStored()
	c.AwaitWarning("Metaserver "+localcluster.MetaID(victim)+" has mended itself", "table objects")
	c.awaitSound(3)
}

func TestARollbackIsNoticedAndTheBackupRestoresWhole(t *testing.T) {
	c := startCluster(t, 1)
	c.Put("first", 1000)
	c.stopMeta(0)
	stale := c.copyDir(0)
	c.startMeta(0)
	c.putMany("k", 10)
	backup, stripes, files := c.Backup(), c.stripes(), c.blockFiles()

	c.stopMeta(0)
	c.putBack(0, stale, wholeDirectory)
	c.startMeta(0)
	c.putMany("more", 10)
	c.AwaitWarning("gone back in time", "d3ctl meta thaw")
	for _, stripe := range c.stripes() {
		if i := slices.IndexFunc(stripes, func(s *api.Stripe) bool { return s.Id == stripe.Id }); i > 0 {
			t.Errorf("the id %x is used again", stripe.Id)
		}
	}
	c.stopMeta(0)
	c.startMeta(0)
	c.expectKept(stripes)

	c.stopMeta(0)
	c.restore(backup, 0)
	for key := range c.Stored {
		if strings.HasPrefix(key, "more") {
			delete(c.Stored, key)
		}
	}
	c.ExpectStored()
	c.expectFiles(files)
}

func TestARestartIsNoRollback(t *testing.T) {
	c := startCluster(t, 1)
	for range 2 {
		c.putMany("k", 3)
		c.stopMeta(0)
		c.startMeta(0)
	}
	c.Put("last", 1)
	if status := c.awaitStatus(); status.Frozen {
		t.Errorf("deletion is frozen: %q", status.Warnings)
	}
}

func TestASurvivorsDirectoryBringsBackAGroupThatLostItsMajority(t *testing.T) {
	c := startCluster(t, 3)
	c.putMany("k", 5)
	c.awaitRecorded()
	c.awaitSound(3)
	c.stopMeta(1, 2)
	must(t, errors.Join(os.RemoveAll(c.MetaDir(1)), os.RemoveAll(c.MetaDir(2))))

	c.startMeta(1)
	await.True(t, "the blank member to be refused", func() bool { return len(c.Failed()) > 0 })
	if err := <-c.Failed(); !strings.Contains(err.Error(), "meta backup FILE --from-dir") {
		t.Errorf("a blank member stops with: %v", err)
	}
	c.stopMeta(1)
	await.True(t, "the survivor to give up leading", func() bool {
		conn, err := c.Pool.Conn(c.Meta()[0])
		must(t, err)
		described, err := api.NewPeersClient(conn).Describe(t.Context(), &api.DescribeRequest{})
		return err == nil && !described.Self.Leader
	})
	_, err := c.Admin.RemoveMember(t.Context(), &api.RemoveMemberRequest{Id: "m2"})
	if !errors.Is(err, leader.ErrUnreachable) || !strings.Contains(err.Error(), "meta backup FILE --from-dir") {
		t.Errorf("a command fails with: %v", err)
	}

	c.stopMeta(0)
	backup, made := c.backupFromDir(0)
	if made.Objects != 5 || made.LastWrite.IsZero() || len(made.Warnings) > 0 {
		t.Errorf("the backup is %+v", made)
	}
	c.restore(backup, 0, 1, 2)
	c.ExpectStored()
	c.awaitSound(3)
}

func TestALeaderServesNoBlankStateWhileAnotherMemberHasABackup(t *testing.T) {
	c := startCluster(t, 3)
	c.Put("k", 1000)
	backup := c.Backup()
	c.stopMeta(0, 1, 2)
	must(t, errors.Join(os.RemoveAll(c.MetaDir(1)), os.RemoveAll(c.MetaDir(2))))
	c.restore(backup, 0)
	c.startMeta(1, 2)
	c.ExpectStored()
	c.Put("after", 1000)
}

func TestADeleteWithAnUnknownFieldIsRefused(t *testing.T) {
	c := startCluster(t, 1)
	c.Put("k", 1000)
	request := &api.DeleteObjectsRequest{Bucket: testcluster.Bucket, Keys: []string{"k"}}
	request.ProtoReflect().SetUnknown(protowire.AppendVarint(protowire.AppendTag(nil, 9999, protowire.VarintType), 1))
	_, err := api.NewObjectsClient(c.Conn).DeleteObjects(t.Context(), request)
	if fault.Reason(err) != api.Reason_REASON_INVALID || !strings.Contains(err.Error(), "d3ctl upgrade finish") {
		t.Errorf("got %v", err)
	}
	c.ExpectStored()
}

// differAtNextEntry stops a follower, and has it apply a delete in the place of the
// group's next entry, as a bug in its release could. All its checksums are right.
func (c cluster) differAtNextEntry(key string) (victim int) {
	c.awaitSound(3)
	victim = (c.leader() + 1) % 3
	c.stopMeta(victim)
	c.Set("lease-time", "31s")
	db, err := state.Open(c.file(victim, databaseFile))
	must(c.t, err)
	defer db.Close()
	request := &api.DeleteObjectsRequest{Bucket: testcluster.Bucket, Keys: []string{key}}
	data, err := proto.Marshal(&record.Command{Change: &record.Command_DeleteObjects{DeleteObjects: request}})
	must(c.t, err)
	next := db.Applied() + 1
	_, _, err = db.Apply([]state.Entry{{Index: next, Data: data}})
	must(c.t, err)
	// A database that is ahead of its log would be found at once, and the digests never asked.
	logs, err := raftlog.Open(c.file(victim, logFile), false, nil)
	must(c.t, err)
	must(c.t, errors.Join(logs.SetLoadedIndex(next), logs.Close()))
	return victim
}

func TestAReplicaThatDiffersIsOutvoted(t *testing.T) {
	c := startCluster(t, 3)
	c.putMany("k", 3)
	stripes, files := c.stripes(), c.blockFiles()
	victim := c.differAtNextEntry("k1")
	c.startMeta(victim)

	c.AwaitWarning("Metaserver "+localcluster.MetaID(victim)+" has mended itself", "differs from what a majority")
	c.makeLeader(victim)
	c.ExpectStored()
	c.expectKept(stripes)
	c.expectFiles(files)
}

func TestWithNoMajorityNobodyIsOverruledAndNothingIsDeleted(t *testing.T) {
	c := startCluster(t, 3)
	c.putMany("k", 3)
	files := c.blockFiles()
	victim := c.differAtNextEntry("k1")
	absent := 3 - victim - c.leader()
	c.stopMeta(absent)
	c.startMeta(victim)

	c.AwaitWarning("no majority agrees")
	c.Delete("k0")
	fleet, caller := api.NewFleetClient(c.Conn), c.callers()["r0n0"]
	await.True(t, "the tombstone to be held back", func() bool {
		listed, err := fleet.ListTombstones(t.Context(), &api.ListTombstonesRequest{Caller: caller})
		if len(listed.GetCopies()) > 0 {
			t.Fatalf("it hands out %v", listed.Copies)
		}
		return err == nil && len(listed.LaterStripes) > 0
	})
	c.expectFiles(files)

	c.startMeta(absent)
	c.AwaitWarning("Metaserver " + localcluster.MetaID(victim) + " has mended itself")
	c.awaitSound(3)
	c.ExpectStored()
	await.True(t, "the deleted object's blocks to go", func() bool { return len(c.blockFiles()) == len(files)-3 })
}

func TestAGroupOfOneIsWarnedUntilItHasABackup(t *testing.T) {
	c := startCluster(t, 1)
	c.Put("k", 1000)
	c.AwaitWarning("no recent backup", "d3ctl meta backup")
	c.Backup()
	c.AwaitStatus("no warning", func(s *api.StatusResponse) bool { return len(s.Warnings) == 0 })
}
