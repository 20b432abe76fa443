package state

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	bolt "go.etcd.io/bbolt"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/level"
	"github.com/d3store/d3store/pkg/meta/internal/record"
)

// The first release applied these random entries. Each line has the reason of its
// result, a hash of its database afterwards, and the entry. A member that differs by
// one byte cannot run beside that release, so the file is never written again.
func TestLevelOneAppliesEntriesAsTheFirstReleaseDoes(t *testing.T) {
	t.Parallel()
	packed, err := os.ReadFile("testdata/level-1-log.txt.gz")
	must(t, err)
	text, err := gzip.NewReader(bytes.NewReader(packed))
	must(t, err)
	db := openAt(t, filepath.Join(t.TempDir(), "state.db"))
	db.bolt.NoSync = true // Only the bytes matter here.
	var index uint64
	lines := bufio.NewScanner(text)
	for lines.Scan() {
		index++
		fields := strings.Fields(lines.Text())
		data, err := base64.StdEncoding.DecodeString(fields[2])
		must(t, err)
		results, _, err := db.Apply([]Entry{{index, data}})
		must(t, err)
		if got := []string{results[0].Reason.String(), hashStored(t, db)}; !slices.Equal(got, fields[:2]) {
			t.Fatalf("entry %d gives %q, want %q", index, got, fields[:2])
		}
	}
	if lines.Err() != nil || index < 1000 {
		t.Fatalf("only %d entries were read: %v", index, lines.Err())
	}
}

func TestOpeningChangesNothing(t *testing.T) {
	r := newRigAt(t, level.First)
	r.put("k")
	must(t, r.db.Close())
	before, err := os.ReadFile(r.db.path)
	must(t, err)
	must(t, openAt(t, r.db.path).Close())
	if after, err := os.ReadFile(r.db.path); err != nil || !bytes.Equal(before, after) {
		t.Errorf("the file has changed (%v)", err)
	}
}

func TestAMigrationSurvivesWritesAndARestartAtEveryStep(t *testing.T) {
	r := newRigAt(t, level.First)
	var keys []string
	for i := range migrationStepRecords - 1 {
		keys = append(keys, fmt.Sprintf("%04d", i))
	}
	for some := range slices.Chunk(keys, 1000) {
		r.put(some...)
	}
	r.level = level.Checked
	r.do(&record.RaiseLevel{Level: level.Checked}, nil)
	steps := 0
	for ; r.db.ClusterConfig().Migrating; steps++ {
		r.do(&record.RaiseLevel{Level: level.Checked}, nil)
		r.put(keys[steps], fmt.Sprint("new", steps))
		r.remove(keys[len(keys)-1-steps])
		r.do(&record.Migrate{}, nil)
		must(t, r.db.Close())
		r.db = openAt(t, r.db.path) // It checks every record, and every sum.
	}
	if steps < 3 || r.db.ClusterConfig().Level != level.Checked {
		t.Errorf("%d steps led to level %d", steps, r.db.ClusterConfig().Level)
	}
	r.checkInvariants()

	replica := openAt(t, filepath.Join(t.TempDir(), "state.db"))
	_, _, err := replica.Apply(r.log)
	must(t, err)
	if last := uint64(len(r.log)); replica.DigestAt(last) != r.db.DigestAt(last) {
		t.Error("a member that never restarted has another digest")
	}
}

func TestALevelCannotBeSkippedOrLowered(t *testing.T) {
	r := newRigAt(t, level.First)
	for _, to := range []uint32{0, level.First, level.Newest + 1} {
		r.do(&record.RaiseLevel{Level: to}, nil)
	}
	r.do(&record.Migrate{}, nil)
	r.do(&api.ConfirmTombstonesRequest{Caller: &api.Caller{Node: "n0"}, Copies: []*api.Copy{{Stripe: 1}}}, nil)
	if config := r.db.ClusterConfig(); config.Level != level.First || config.Migrating {
		t.Errorf("the level is %d", config.Level)
	}
}

// hashStored covers every stored byte but the remembered answers, whose maps are in any order.
func hashStored(t *testing.T, db *DB) string {
	sum := sha256.New()
	must(t, db.bolt.View(func(tx *bolt.Tx) error {
		return tx.ForEach(func(name []byte, table *bolt.Bucket) error {
			fmt.Fprintf(sum, "%s\n", name)
			return table.ForEach(func(key, value []byte) error {
				if string(name) == string(requestsTable) {
					value = nil
				}
				_, err := fmt.Fprintf(sum, "%x %x\n", key, value)
				return err
			})
		})
	}))
	return fmt.Sprintf("%.6x", sum.Sum(nil))
}
