package state

import (
	"crypto/sha256"
	"encoding/binary"
	"sync"
)

// keptDigests is how many entries back a member can tell its digest. The leader asks
// about an entry that it has only just applied, so this covers seconds of the fastest writes.
const keptDigests = 1 << 15

// indexedDigest stands for the whole state just after the entry with an index.
type indexedDigest struct {
	index  uint64
	digest uint64 // 0 at level 1, which has no sums
}

// digest hashes the cluster's record, which holds the sum of every table.
func (tx *Tx) digest() indexedDigest {
	cluster := tx.Cluster()
	if !tx.format.checked {
		return indexedDigest{index: cluster.AppliedIndex}
	}
	encoded, err := deterministic.Marshal(cluster)
	tx.noteError(err)
	sum := sha256.Sum256(encoded)
	return indexedDigest{cluster.AppliedIndex, binary.BigEndian.Uint64(sum[:]) | 1}
}

// digestHistory has the digests of the latest entries. Members apply entries in
// different batches, so each entry needs a digest of its own.
type digestHistory struct {
	mu      sync.Mutex
	byIndex []indexedDigest // at index modulo keptDigests
	latest  uint64
}

// restart forgets the history of a database that has been replaced.
func (h *digestHistory) restart(current indexedDigest) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.byIndex = make([]indexedDigest, keptDigests)
	h.byIndex[current.index%keptDigests] = current
	h.latest = current.index
}

func (h *digestHistory) add(digests ...indexedDigest) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, d := range digests {
		h.byIndex[d.index%keptDigests] = d
		h.latest = d.index
	}
}

// Applied returns the index of the last entry that is applied and durable.
func (db *DB) Applied() uint64 {
	db.digests.mu.Lock()
	defer db.digests.mu.Unlock()
	return db.digests.latest
}

// DigestAt returns the digest of the state just after an entry, or 0 if that is not known.
func (db *DB) DigestAt(index uint64) uint64 {
	h := &db.digests
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.byIndex == nil || h.byIndex[index%keptDigests].index != index {
		return 0
	}
	return h.byIndex[index%keptDigests].digest
}
