package raftgroup

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/level"
	"github.com/d3store/d3store/pkg/meta/internal/damage"
	"github.com/d3store/d3store/pkg/meta/internal/record"
	"github.com/d3store/d3store/pkg/meta/internal/state"
)

func createBucket(name string) *record.Command {
	return &record.Command{Change: &record.Command_CreateBucket{CreateBucket: &api.CreateBucketRequest{Name: name}}}
}

// stoppedMember has one bucket in its snapshot, and two more in its log after that.
func stoppedMember(t *testing.T) (config Config, snapshot string) {
	t.Parallel()
	g := leadAloneAt(t, level.Newest)
	must(t, g.Propose(t.Context(), createBucket("first"), nil))
	must(t, g.raft.Snapshot().Error())
	must(t, errors.Join(g.Propose(t.Context(), createBucket("second"), nil), g.Propose(t.Context(), createBucket("third"), nil)))
	latest, err := g.snapshots.latest()
	must(t, errors.Join(err, g.Close()))
	return g.config, filepath.Join(SnapshotsFolder, latest.ID)
}

func replaceIn(t *testing.T, path, old, other string) {
	content, err := os.ReadFile(path)
	must(t, err)
	if !bytes.Contains(content, []byte(old)) {
		t.Fatalf("%s has no %q", path, old)
	}
	must(t, os.WriteFile(path, bytes.ReplaceAll(content, []byte(old), []byte(other)), 0o600))
}

func TestOpenNamesTheDamagedFile(t *testing.T) {
	for _, c := range []struct {
		file, old, other string
		lostPromises     bool
	}{
		{DatabaseFile, "third", "thirf", false},
		{LogFile, "third", "thirf", true},
		{LogFile, "LastVoteCand", "LastVoteCanf", true},
		{snapshotMetaFile, `"m1"`, `"m3"`, true},
		{snapshotMetaFile, `"Index"`, `"Indey"`, true},
		{snapshotStateFile, "first", "firsu", false},
	} {
		t.Run(c.file+" "+c.old, func(t *testing.T) {
			config, snapshot := stoppedMember(t)
			path := filepath.Join(config.Path, c.file)
			if c.file == snapshotMetaFile || c.file == snapshotStateFile {
				path = filepath.Join(config.Path, snapshot, c.file)
				must(t, os.Remove(config.DB.Path())) // Only now is the snapshot's state needed.
			}
			replaceIn(t, path, c.old, c.other)
			config.Fatal = func(error) {} // The log reports its damage both ways.
			_, err := Open(config)
			if found := damage.Of(err); found == nil || found.Path != path || AffectsRaftState(found) != c.lostPromises {
				t.Errorf("got %v", err)
			}
		})
	}
}

func TestADamagedSnapshotIsFoundAndRenewed(t *testing.T) {
	t.Parallel()
	g := leadAloneAt(t, level.Newest)
	defer g.Close()
	must(t, g.Propose(t.Context(), createBucket("first"), nil))
	must(t, g.raft.Snapshot().Error())
	latest, err := g.snapshots.latest()
	must(t, err)
	replaceIn(t, g.snapshots.statePath(latest.ID), "first", "firsu")
	if _, err := g.Check(t.Context(), 0); damage.Of(err) == nil {
		t.Fatalf("got %v", err)
	}
	must(t, g.Propose(t.Context(), createBucket("second"), nil))
	g.RenewSnapshot(t.Context())
	_, err = g.Check(t.Context(), 0)
	must(t, err)
}

func TestSalvageTakesWhatEachSoundFileHas(t *testing.T) {
	for name, c := range map[string]struct {
		damaged []string
		buckets int
	}{
		"sound":    {nil, 3},
		"database": {[]string{DatabaseFile}, 3},
		"log":      {[]string{LogFile}, 3},
		"both":     {[]string{DatabaseFile, LogFile}, 2},
	} {
		t.Run(name, func(t *testing.T) {
			config, _ := stoppedMember(t)
			for _, file := range c.damaged {
				replaceIn(t, filepath.Join(config.Path, file), "third", "thirf")
			}
			db, err := state.Open(filepath.Join(t.TempDir(), DatabaseFile))
			must(t, err)
			defer db.Close()
			salvaged, err := Salvage(t.Context(), config.Path, db)
			must(t, err)
			must(t, db.View(func(tx *state.Tx) error {
				if got := len(tx.Buckets()); got != c.buckets {
					t.Errorf("it has %d buckets, want %d", got, c.buckets)
				}
				return nil
			}))
			if lost := strings.Contains(strings.Join(salvaged.Warnings, ""), "left out"); lost != (c.buckets < 3) {
				t.Errorf("it warns %q", salvaged.Warnings)
			}
		})
	}
}

func TestALevelOneGroupRefusesACommandOfLevelTwo(t *testing.T) {
	t.Parallel()
	g := leadAloneAt(t, level.First)
	defer g.Close()
	err := g.Propose(t.Context(), &record.Command{Change: &record.Command_Migrate{Migrate: &record.Migrate{}}}, nil)
	if err == nil || !strings.Contains(err.Error(), "d3ctl upgrade finish") {
		t.Errorf("got %v", err)
	}
}
