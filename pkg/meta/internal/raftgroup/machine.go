package raftgroup

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"sync/atomic"

	"github.com/hashicorp/raft"

	"github.com/d3store/d3store/pkg/meta/internal/damage"
	"github.com/d3store/d3store/pkg/meta/internal/record"
	"github.com/d3store/d3store/pkg/meta/internal/state"
)

// machine is the state as Raft sees it. Raft calls it from one goroutine.
type machine struct {
	group *Group
	err   error // once set, nothing more is applied or saved
	// loads counts calls of Restore. Persist reads it from another goroutine.
	loads atomic.Uint64
}

var _ raft.BatchingFSM = (*machine)(nil)

func (m *machine) Apply(log *raft.Log) any { return m.ApplyBatch([]*raft.Log{log})[0] }

func (m *machine) ApplyBatch(logs []*raft.Log) []any {
	responses := make([]any, len(logs))
	var entries []state.Entry
	var positions []int
	for i, log := range logs {
		if log.Type == raft.LogCommand {
			entries = append(entries, state.Entry{Index: log.Index, Data: log.Data})
			positions = append(positions, i)
		}
	}
	if m.err != nil || len(entries) == 0 {
		return responses
	}
	results, changes, err := m.apply(entries)
	if err != nil {
		m.fail(fmt.Errorf("apply Raft entries from %d: %w", entries[0].Index, err))
		return responses
	}
	for i, result := range results {
		responses[positions[i]] = result
	}
	m.group.config.Changed(changes)
	return responses
}

// apply applies entries to the database. It refuses a gap before them: a state that has missed
// a command would be like no other member's.
func (m *machine) apply(entries []state.Entry) ([]*record.Result, state.Changes, error) {
	g := m.group
	if missed := g.firstCommandIn(g.appliedThrough(), entries[0].Index-1); missed != 0 {
		return nil, state.Changes{}, damage.In(g.DB.Path(), "it has not applied entry %d, which comes before the next", missed)
	}
	results, changes, err := g.DB.Apply(entries)
	if err != nil {
		return nil, state.Changes{}, err
	}
	clusterConfig := g.DB.ClusterConfig()
	return results, changes, g.raiseFilesToLevel(clusterConfig.Level, clusterConfig.Origin)
}

func (m *machine) fail(err error) {
	m.err = err
	m.group.reads.broken.Store(true)
	m.group.config.Fatal(err)
}

func (m *machine) Snapshot() (raft.FSMSnapshot, error) {
	if m.err != nil {
		return nil, m.err
	}
	// The snapshot would hide that the state has diverged.
	if err := m.group.CheckHistory(); err != nil {
		m.fail(err)
		return nil, err
	}
	return snapshot{machine: m, loads: m.loads.Load()}, nil
}

func (m *machine) Restore(reader io.ReadCloser) error {
	m.loads.Add(1)
	err := errors.Join(m.load(reader), reader.Close())
	if err != nil {
		m.fail(fmt.Errorf("load a snapshot: %w", err))
	}
	return err
}

// load loads the snapshot that Raft has just stored.
func (m *machine) load(database io.Reader) error {
	latest, err := m.group.snapshots.latest()
	if err != nil {
		return err
	}
	return m.group.loadSnapshot(cmp.Or(latest, &raft.SnapshotMeta{}), database)
}

// snapshot writes the database for Raft. It holds no view until Persist. In between, Raft waits
// for its main goroutine, which may be waiting for Restore, which waits for every view.
//
// So the contents may be ahead of the snapshot's index. That is safe: they record their own
// index, and whoever loads them skips the entries up to it.
type snapshot struct {
	machine *machine
	loads   uint64
}

func (s snapshot) Persist(sink raft.SnapshotSink) error {
	if err := s.machine.group.DB.View(func(tx *state.Tx) error {
		// A state that was loaded meanwhile need not follow from the snapshot's index.
		if s.machine.loads.Load() != s.loads {
			return errors.New("another snapshot was loaded meanwhile")
		}
		_, err := tx.WriteTo(sink)
		return err
	}); err != nil {
		return errors.Join(err, sink.Cancel())
	}
	return sink.Close()
}

func (snapshot) Release() {}
