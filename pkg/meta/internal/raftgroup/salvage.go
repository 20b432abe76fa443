package raftgroup

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"
	"google.golang.org/protobuf/proto"

	"github.com/d3store/d3store/pkg/meta/internal/damage"
	"github.com/d3store/d3store/pkg/meta/internal/raftlog"
	"github.com/d3store/d3store/pkg/meta/internal/record"
	"github.com/d3store/d3store/pkg/meta/internal/state"
)

const salvageBatch = 256

// Salvaged says what Salvage found.
type Salvaged struct {
	// LastEntry is when the last command in the log was proposed, or zero.
	LastEntry time.Time
	// Warnings has the damage that it worked around.
	Warnings []string
}

// Salvage fills an empty database with the latest state that a stopped member's
// directory can give, and changes none of that member's files.
//
// It applies the whole log, committed or not. Only a majority could tell which the
// last entries are, and a write that was never acknowledged may still take effect.
func Salvage(ctx context.Context, dir string, into *state.DB) (Salvaged, error) {
	s := &salvage{dir: dir, db: into}
	if err := s.tolerate(s.loadDatabase(), "the state is rebuilt from the snapshot and the log"); err != nil {
		return Salvaged{}, err
	}
	if err := s.tolerate(s.loadSnapshot(), "the snapshot is not used"); err != nil {
		return Salvaged{}, err
	}
	err := s.tolerate(s.replay(ctx), "the writes that only the log has from there on are left out")
	return s.Salvaged, err
}

type salvage struct {
	Salvaged
	dir     string
	db      *state.DB
	through uint64 // the state lacks no entry up to this index
}

// tolerate turns damage, or a missing file, into a warning.
func (s *salvage) tolerate(err error, consequence string) error {
	if damage.Of(err) == nil && !errors.Is(err, os.ErrNotExist) {
		return err
	}
	s.Warnings = append(s.Warnings, fmt.Sprintf("%v, so %s", err, consequence))
	return nil
}

func (s *salvage) load(path string, database io.Reader) error {
	err := s.db.Replace(database, func(state.Summary) error { return nil })
	if found := damage.Of(err); found != nil {
		return damage.In(path, "%s", found.Problem)
	}
	s.through = s.db.Applied()
	return err
}

func (s *salvage) loadDatabase() error {
	file, err := os.Open(filepath.Join(s.dir, DatabaseFile))
	if err != nil {
		return err
	}
	defer file.Close()
	return s.load(file.Name(), file)
}

func (s *salvage) loadSnapshot() error {
	if names, _ := os.ReadDir(filepath.Join(s.dir, SnapshotsFolder)); len(names) == 0 {
		return nil
	}
	snapshots, err := newSnapshotStore(s.dir, hclog.NewNullLogger())
	if err != nil {
		return damage.In(snapshots.folder, "%v", err)
	}
	latest, err := snapshots.latest()
	if latest == nil || latest.Index <= s.through {
		return err
	}
	if found := snapshots.checkMeta(latest.ID); found != nil {
		return found
	}
	_, reader, err := snapshots.Open(latest.ID)
	if err != nil {
		return err
	}
	defer reader.Close()
	if err := s.load(snapshots.statePath(latest.ID), reader); err != nil {
		return err
	}
	s.through = max(s.through, latest.Index)
	return nil
}

func (s *salvage) replay(ctx context.Context) error {
	path := filepath.Join(s.dir, LogFile)
	if info, err := os.Stat(path); err != nil {
		return err
	} else if info.Size() == 0 {
		return damage.In(path, "it is empty")
	}
	logs, err := raftlog.Open(path, true, func(*damage.Error) {})
	if err != nil {
		return err
	}
	defer logs.Close()
	last, err := logs.LastIndex()
	if err != nil {
		return err
	}
	// The entry that the state has applied last is read only for its time.
	_, _ = s.readCommands(logs, s.db.Applied(), s.db.Applied())
	for from := s.through + 1; from <= last && ctx.Err() == nil; from += salvageBatch {
		entries, readErr := s.readCommands(logs, from, min(from+salvageBatch-1, last))
		if _, _, err := s.db.Apply(entries); err != nil {
			return err
		}
		if readErr != nil {
			return readErr
		}
	}
	return ctx.Err()
}

// readCommands returns the commands before the first entry that cannot be read, with its error.
func (s *salvage) readCommands(logs *raftlog.Store, from, to uint64) ([]state.Entry, error) {
	var entries []state.Entry
	for index := from; index <= to; index++ {
		var entry raft.Log
		err := logs.GetLog(index, &entry)
		if errors.Is(err, raft.ErrLogNotFound) {
			err = damage.In(logs.Path(), "it lacks entry %d", index)
		}
		if err != nil {
			return entries, err
		}
		if entry.Type != raft.LogCommand {
			continue
		}
		command := &record.Command{}
		if proto.Unmarshal(entry.Data, command) != nil {
			return entries, damage.In(logs.Path(), "entry %d cannot be decoded", index)
		}
		s.LastEntry = time.Unix(0, command.UnixNano)
		entries = append(entries, state.Entry{Index: index, Data: entry.Data})
	}
	return entries, nil
}
