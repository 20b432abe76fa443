package group

import (
	"errors"
	"fmt"
	"io"

	"github.com/hashicorp/raft"

	"github.com/d3store/d3store/pkg/meta/internal/state"
)

// machine is the state as Raft sees it. Raft calls it from one goroutine.
type machine struct {
	group *Group
	err   error // once set, nothing more is applied or saved
}

var _ raft.BatchingFSM = (*machine)(nil)

func (m *machine) Apply(log *raft.Log) any { return m.ApplyBatch([]*raft.Log{log})[0] }

func (m *machine) ApplyBatch(logs []*raft.Log) []any {
	responses := make([]any, len(logs))
	var entries []state.Entry
	var positions []int
	for i, log := range logs {
		if log.Type == raft.LogCommand {
			entries, positions = append(entries, state.Entry{Index: log.Index, Data: log.Data}), append(positions, i)
		}
	}
	if m.err != nil || len(entries) == 0 {
		return responses
	}
	results, changes, err := m.group.DB.Apply(entries)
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

func (m *machine) fail(err error) {
	m.err = err
	m.group.reads.broken.Store(true)
	m.group.config.Fatal(err)
}

func (m *machine) Snapshot() (raft.FSMSnapshot, error) {
	if m.err != nil {
		return nil, m.err
	}
	tx, err := m.group.DB.Begin()
	return snapshot{tx}, err
}

func (m *machine) Restore(reader io.ReadCloser) error {
	err := errors.Join(m.group.DB.Replace(reader), reader.Close())
	if err != nil {
		m.fail(fmt.Errorf("load a snapshot: %w", err))
	}
	return err
}

type snapshot struct{ tx *state.Tx }

func (s snapshot) Persist(sink raft.SnapshotSink) error {
	if _, err := s.tx.WriteTo(sink); err != nil {
		return errors.Join(err, sink.Cancel())
	}
	return sink.Close()
}

func (s snapshot) Release() { s.tx.End() }
