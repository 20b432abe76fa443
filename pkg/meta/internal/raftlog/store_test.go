package raftlog

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"

	"github.com/d3store/d3store/internal/testkit/boltdamage"
	"github.com/d3store/d3store/pkg/meta/internal/damage"
)

const (
	entryCount = 150
	term       = 3
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func entryAt(index uint64) *raft.Log {
	return &raft.Log{Index: index, Term: term, Data: fmt.Appendf(nil, "the command at %d", index)}
}

func noSnapshot() (uint64, error) { return 0, nil }

// fill returns a store of level 1.
func fill(t *testing.T) *Store {
	t.Parallel()
	s, err := Open(filepath.Join(t.TempDir(), "raft.db"), false, func(*damage.Error) {})
	must(t, err)
	t.Cleanup(func() { must(t, s.Close()) })
	var entries []*raft.Log
	for index := range uint64(entryCount) {
		entries = append(entries, entryAt(index+1))
	}
	must(t, s.StoreLogs(entries))
	must(t, s.SetUint64([]byte(TermKey), term))
	return s
}

// compare returns an error unless a store has just what fill put there.
func compare(s interface {
	raft.LogStore
	raft.StableStore
},
) error {
	for index := uint64(1); index <= entryCount; index++ {
		var got raft.Log
		err := s.GetLog(index, &got)
		if err != nil || got.Term != term || got.Type != raft.LogCommand || !bytes.Equal(got.Data, entryAt(index).Data) || len(got.Extensions) > 0 {
			return fmt.Errorf("entry %d is %+v (%w)", index, got, err)
		}
	}
	last, lastErr := s.LastIndex()
	stored, termErr := s.GetUint64([]byte(TermKey))
	if last != entryCount || stored != term {
		return fmt.Errorf("the log ends at %d in term %d (%w)", last, stored, errors.Join(lastErr, termErr))
	}
	return nil
}

func TestLevelOneWritesWhatTheFirstReleaseReads(t *testing.T) {
	s := fill(t)
	must(t, s.SetLoadedIndex(1000))
	must(t, s.Close())
	plain, err := raftboltdb.NewBoltStore(s.path)
	must(t, err)
	defer plain.Close()
	must(t, compare(plain))
}

func TestADamagedLogIsRefusedOrUnchanged(t *testing.T) {
	s := fill(t)
	must(t, s.AddChecksums())
	must(t, s.Close())
	sound, err := os.ReadFile(s.path)
	must(t, err)
	refused := 0
	for seed := range 400 {
		kind := boltdamage.Kinds[seed%len(boltdamage.Kinds)]
		must(t, os.WriteFile(s.path, sound, 0o600))
		where, err := boltdamage.Apply(s.path, kind, rand.New(rand.NewPCG(uint64(seed), 0)))
		must(t, err)
		if err := openAndCompare(s.path); damage.Of(err) != nil {
			refused++
		} else if err != nil {
			t.Fatalf("seed %d: after %s of %s, %v", seed, kind, where, err)
		}
	}
	// The rest falls on bytes that Raft does not use, such as the time of an entry.
	if refused < 300 {
		t.Errorf("only %d files were refused", refused)
	}
}

// openAndCompare checks the file as a member at level 2 does.
func openAndCompare(path string) error {
	s, err := Open(path, true, func(*damage.Error) {})
	if err != nil {
		return err
	}
	defer s.Close()
	if !s.HasChecksums() {
		return damage.In(path, "its vote is missing")
	}
	if err := s.Check(noSnapshot); err != nil {
		return err
	}
	if err := compare(s); err != nil {
		return errors.New(err.Error()) // Damage that only a later read finds has got past the check.
	}
	return nil
}

func TestOnlyASnapshotExcusesAGap(t *testing.T) {
	s := fill(t)
	must(t, s.AddChecksums())
	must(t, s.DeleteRange(10, 20))
	for snapshot, wantDamage := range map[uint64]bool{0: true, 19: true, 20: false} {
		if err := s.Check(func() (uint64, error) { return snapshot, nil }); (damage.Of(err) != nil) != wantDamage {
			t.Errorf("with a snapshot at %d: %v", snapshot, err)
		}
	}
}

func TestTheVoteOutlastsARestart(t *testing.T) {
	s := fill(t)
	must(t, s.AddChecksums())
	must(t, errors.Join(s.Set([]byte("LastVoteCand"), []byte("m2")), s.SetLoadedIndex(500), s.SetLoadedIndex(400), s.Close()))
	s, err := Open(s.path, false, func(*damage.Error) {})
	must(t, err)
	defer s.Close()
	must(t, compare(s))
	if candidate, err := s.Get([]byte("LastVoteCand")); string(candidate) != "m2" || s.LoadedIndex() != 500 {
		t.Errorf("it voted for %q (%v), and has loaded %d", candidate, err, s.LoadedIndex())
	}
}
