package raftlog

import (
	"errors"

	"github.com/hashicorp/raft"

	"github.com/d3store/d3store/pkg/meta/internal/boltfile"
	"github.com/d3store/d3store/pkg/meta/internal/damage"
)

// A scan holds up appends for one step at a time, which ends at the first of these.
const (
	stepEntries = 1000
	stepBytes   = 4 << 20
)

// scan passes visit every entry that the log had when it began, and still has. No
// write comes between the reading of a step and its visit. A log may have gaps,
// where a snapshot stands in for the entries, and visit is given their last index.
func (s *Store) scan(visit func(entries []*raft.Log, lastAbsent uint64) error) error {
	end, err := s.LastIndex()
	for next := uint64(1); next <= end && err == nil; {
		err = s.write(func() error {
			first, last, err := s.ends()
			if err != nil {
				return err
			}
			end = min(end, last)
			step, err := s.readStep(max(next, first), end)
			if err != nil {
				return err
			}
			next = step.next
			return visit(step.entries, max(step.lastAbsent, max(first, 1)-1))
		})
	}
	return err
}

// ends returns the first and the last index. It reads both entries, so that a damaged key
// cannot send a scan on for ever.
func (s *Store) ends() (first, last uint64, err error) {
	first, firstErr := s.bolt.FirstIndex()
	last, lastErr := s.bolt.LastIndex()
	if err := errors.Join(firstErr, lastErr); err != nil || last == 0 {
		return 0, 0, err
	}
	for _, index := range []uint64{first, last} {
		err := s.read(index, &raft.Log{})
		if errors.Is(err, raft.ErrLogNotFound) {
			err = damage.In(s.path, "its entries are out of order")
		}
		if err != nil {
			return 0, 0, err
		}
	}
	return first, last, nil
}

type step struct {
	entries    []*raft.Log
	lastAbsent uint64
	next       uint64
}

func (s *Store) readStep(from, end uint64) (step, error) {
	result := step{next: from}
	bytes := 0
	for result.next <= end && result.next-from < stepEntries && bytes < stepBytes {
		index := result.next
		result.next++
		entry := &raft.Log{}
		err := s.read(index, entry)
		if errors.Is(err, raft.ErrLogNotFound) {
			result.lastAbsent = index
			continue
		}
		if err != nil {
			return step{}, err
		}
		result.entries = append(result.entries, entry)
		bytes += len(entry.Data)
	}
	return result, nil
}

// Check reads the vote and every entry. Only those up to the index of the latest
// snapshot may be absent.
func (s *Store) Check(snapshotIndex func() (uint64, error)) error {
	if err := s.write(s.checkVote); err != nil {
		return err
	}
	var covered uint64
	return s.scan(func(_ []*raft.Log, lastAbsent uint64) (err error) {
		if lastAbsent > covered {
			covered, err = snapshotIndex()
		}
		if err == nil && lastAbsent > covered {
			return damage.In(s.path, "entry %d is in neither it nor a snapshot", lastAbsent)
		}
		return err
	})
}

func (s *Store) checkVote() error {
	if s.vote == nil {
		return nil
	}
	value, _ := s.bolt.Get(voteKey) // One that is absent fails its checksum too.
	_, err := s.decodeVote(value)
	return err
}

// CheckPages checks the file's tree of pages, as Open does. Appends wait meanwhile.
func (s *Store) CheckPages() error {
	return s.write(func() error { return boltfile.Check(s.path, false) })
}

// AddChecksums takes the file to level 2. If it is cut short, it may be called again.
func (s *Store) AddChecksums() error {
	if s.checked.Load() {
		return nil
	}
	s.mu.Lock()
	s.writesCRC = true
	s.mu.Unlock()
	if err := s.scan(func(entries []*raft.Log, _ uint64) error { return s.store(entries) }); err != nil {
		return err
	}
	if err := s.write(s.gatherVote); err != nil {
		return err
	}
	s.checked.Store(true)
	return nil
}
