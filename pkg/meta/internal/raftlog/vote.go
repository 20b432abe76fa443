package raftlog

import (
	"encoding/binary"
	"errors"
	"hash/crc32"

	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
	"google.golang.org/protobuf/proto"

	"github.com/d3store/d3store/pkg/meta/internal/damage"
	"github.com/d3store/d3store/pkg/meta/internal/record"
)

// voteKey holds a record.Vote and then its CRC. With one record for all of Raft's
// values, none of them can vanish unseen.
var voteKey = []byte("d3store-vote")

// TermKey is where Raft keeps its current term.
const TermKey = "CurrentTerm"

// raftKeys are all that Raft stores beside its log.
var raftKeys = []string{TermKey, "LastVoteTerm", "LastVoteCand"}

func (s *Store) loadVote() error {
	value, err := s.bolt.Get(voteKey)
	if errors.Is(err, raftboltdb.ErrKeyNotFound) {
		return nil
	}
	if err != nil {
		return err
	}
	vote, err := s.decodeVote(value)
	if err != nil {
		return err
	}
	s.vote = vote
	s.writesCRC = true
	s.checked.Store(true)
	return nil
}

func (s *Store) decodeVote(value []byte) (*record.Vote, error) {
	vote := &record.Vote{}
	end := len(value) - crc32.Size
	if end < 0 || crc32.Checksum(value[:end], castagnoli) != binary.BigEndian.Uint32(value[end:]) || proto.Unmarshal(value[:end], vote) != nil {
		return nil, damage.In(s.path, "its vote fails its checksum")
	}
	return vote, nil
}

// saveVote writes the vote record with its CRC. The caller holds mu.
func (s *Store) saveVote(vote *record.Vote) error {
	value, err := proto.Marshal(vote)
	if err != nil {
		return err
	}
	if err := s.bolt.Set(voteKey, binary.BigEndian.AppendUint32(value, crc32.Checksum(value, castagnoli))); err != nil {
		return err
	}
	s.vote = vote
	return nil
}

// gatherVote copies Raft's values into the vote record. It is called with mu held.
func (s *Store) gatherVote() error {
	vote := &record.Vote{Values: map[string][]byte{}}
	for _, key := range raftKeys {
		value, err := s.bolt.Get([]byte(key))
		if errors.Is(err, raftboltdb.ErrKeyNotFound) {
			continue
		}
		if err != nil {
			return err
		}
		vote.Values[key] = value
	}
	return s.saveVote(vote)
}

// Set stores one of Raft's values durably.
func (s *Store) Set(key, value []byte) error {
	return s.write(func() error {
		if s.vote == nil {
			return s.bolt.Set(key, value)
		}
		vote := &record.Vote{Values: map[string][]byte{}}
		proto.Merge(vote, s.vote)
		vote.Values[string(key)] = value
		return s.saveVote(vote)
	})
}

// Get returns one of Raft's values.
func (s *Store) Get(key []byte) (value []byte, err error) {
	err = s.write(func() (err error) {
		if s.vote == nil {
			value, err = s.bolt.Get(key)
			return err
		}
		value = s.vote.Values[string(key)]
		if value == nil {
			return raftboltdb.ErrKeyNotFound
		}
		return nil
	})
	return value, err
}

// SetUint64 is Set for a number.
func (s *Store) SetUint64(key []byte, value uint64) error {
	return s.Set(key, binary.BigEndian.AppendUint64(nil, value))
}

// GetUint64 is Get for a number.
func (s *Store) GetUint64(key []byte) (uint64, error) {
	value, err := s.Get(key)
	if err != nil {
		return 0, err
	}
	if len(value) != 8 {
		return 0, damage.In(s.path, "its vote cannot be decoded")
	}
	return binary.BigEndian.Uint64(value), nil
}

// SetLoadedIndex notes that a database from another member is about to be loaded,
// which may rightly be ahead of this log. It does nothing before AddChecksums.
func (s *Store) SetLoadedIndex(index uint64) error {
	return s.write(func() error {
		if s.vote == nil || index <= s.vote.LoadedIndex {
			return nil
		}
		vote := proto.CloneOf(s.vote)
		vote.LoadedIndex = index
		return s.saveVote(vote)
	})
}

// LoadedIndex returns the highest index that SetLoadedIndex has noted.
func (s *Store) LoadedIndex() uint64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.vote.GetLoadedIndex()
}
