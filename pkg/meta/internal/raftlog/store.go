package raftlog

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
	berrors "go.etcd.io/bbolt/errors"

	"github.com/d3store/d3store/internal/base/diskwatch"
	"github.com/d3store/d3store/pkg/meta/internal/boltfile"
	"github.com/d3store/d3store/pkg/meta/internal/damage"
	"github.com/d3store/d3store/pkg/meta/internal/record"
)

// hungAfter is how long one write may take before the disk counts as hung.
const hungAfter = 5 * time.Second

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Store is a raft.LogStore and a raft.StableStore. It is safe for concurrent use.
type Store struct {
	path     string
	bolt     *raftboltdb.BoltStore
	onDamage func(*damage.Error)
	watcher  *diskwatch.Watcher // sees every write
	// checked is set once every entry has a CRC.
	checked atomic.Bool

	// mu is held across each write, and guards the rest.
	mu        sync.Mutex
	writesCRC bool
	vote      *record.Vote // nil unless checked
}

// Open opens or creates the file, and checks its pages and its vote. Check reads
// the entries. onDamage is told of any damage that a later call meets, and must not block.
func Open(path string, readOnly bool, onDamage func(*damage.Error)) (*Store, error) {
	// To lose the last commit would be to forget a vote or an acknowledged entry.
	if err := boltfile.Check(path, false); err != nil {
		return nil, err
	}
	bolt, err := raftboltdb.New(raftboltdb.Options{Path: path, BoltOptions: boltfile.Options(readOnly), MsgpackUseNewTimeFormat: true})
	if err != nil {
		return nil, fmt.Errorf("open %s: %w", path, err)
	}
	s := &Store{path: path, bolt: bolt, watcher: diskwatch.New(hungAfter), onDamage: func(*damage.Error) {}}
	if err := s.use(s.loadVote); err != nil {
		return nil, errors.Join(err, bolt.Close())
	}
	s.onDamage = onDamage
	return s, nil
}

// Close closes the file.
func (s *Store) Close() error { return s.bolt.Close() }

// Watcher tells whether writes to the file are slow or hung.
func (s *Store) Watcher() *diskwatch.Watcher { return s.watcher }

// Path returns the name of the file.
func (s *Store) Path() string { return s.path }

// HasChecksums reports whether AddChecksums has ever finished.
func (s *Store) HasChecksums() bool { return s.checked.Load() }

// use runs work on the file, and reports any damage that it meets.
func (s *Store) use(work func() error) error {
	err := damage.Catch(s.path, work)
	if found := damage.Of(err); found != nil {
		s.onDamage(found)
	}
	return err
}

// write is use for work that changes the file, or that needs it to stand still.
func (s *Store) write(work func() error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.watcher.Observe(true, func() error { return s.use(work) })
}

// FirstIndex returns the index of the first entry, or 0 for an empty log.
func (s *Store) FirstIndex() (index uint64, err error) {
	err = s.use(func() (err error) {
		index, err = s.bolt.FirstIndex()
		return err
	})
	return index, err
}

// LastIndex returns the index of the last entry, or 0 for an empty log.
func (s *Store) LastIndex() (index uint64, err error) {
	err = s.use(func() (err error) {
		index, err = s.bolt.LastIndex()
		return err
	})
	return index, err
}

// GetLog reads an entry that passes its checks.
func (s *Store) GetLog(index uint64, entry *raft.Log) error {
	return s.use(func() error { return s.read(index, entry) })
}

func (s *Store) read(index uint64, entry *raft.Log) error {
	mustHaveCRC := s.checked.Load()
	*entry = raft.Log{}
	err := s.bolt.GetLog(index, entry)
	stored := entry.Extensions
	entry.Extensions = nil
	switch {
	case errors.Is(err, raft.ErrLogNotFound), errors.Is(err, berrors.ErrDatabaseNotOpen):
		return err
	case err != nil, entry.Index != index:
		return damage.In(s.path, "entry %d cannot be decoded", index)
	case (mustHaveCRC || len(stored) > 0) && !bytes.Equal(stored, crcOf(entry)):
		return damage.In(s.path, "entry %d fails its checksum", index)
	}
	return nil
}

func crcOf(entry *raft.Log) []byte {
	header := binary.BigEndian.AppendUint64(nil, entry.Index)
	header = binary.BigEndian.AppendUint64(header, entry.Term)
	header = append(header, byte(entry.Type))
	return binary.BigEndian.AppendUint32(nil, crc32.Update(crc32.Checksum(header, castagnoli), castagnoli, entry.Data))
}

// StoreLog stores one entry durably.
func (s *Store) StoreLog(entry *raft.Log) error { return s.StoreLogs([]*raft.Log{entry}) }

// StoreLogs stores entries durably.
func (s *Store) StoreLogs(entries []*raft.Log) error {
	return s.write(func() error { return s.store(entries) })
}

// store writes entries. It adds the CRCs to copies, since Raft also sends the entries to other
// members.
func (s *Store) store(entries []*raft.Log) error {
	if !s.writesCRC {
		return s.bolt.StoreLogs(entries)
	}
	copies := make([]*raft.Log, len(entries))
	for i, entry := range entries {
		copies[i] = new(*entry)
		copies[i].Extensions = crcOf(entry)
	}
	return s.bolt.StoreLogs(copies)
}

// DeleteRange deletes entries, both ends included.
func (s *Store) DeleteRange(first, last uint64) error {
	return s.write(func() error { return s.bolt.DeleteRange(first, last) })
}
