package state

import "math/rand/v2"

// A stripe id, object id, lease or epoch is an incarnation above a counter.
const (
	counterBits     = 44
	incarnationBits = 64 - counterBits
)

// NewIncarnation returns an incarnation for new ids. It is random, because one backup may be
// restored twice and the two runs must not share an id.
func NewIncarnation() uint32 { return 1 + rand.Uint32N(1<<incarnationBits-1) }

func counterOf(id uint64) uint64 { return id & (1<<counterBits - 1) }

func incarnationOf(id uint64) uint32 { return uint32(id >> counterBits) }

func (tx *Tx) newID() uint64 {
	tx.Cluster().Counter++
	return tx.LatestID()
}

// origin says what this state knows of an id.
type origin int

const (
	// issued ids came from this state or its ancestors, so one that has no
	// record any more is dead.
	issued origin = iota
	// abandoned ids were issued after a backup that has since been restored, or
	// are the epochs of moves that were running when it was taken.
	abandoned
	// unknown ids should not exist. Someone may have put back an old copy of the
	// metaservers' directories by hand.
	unknown
)

// originOf says whether this state or one before it has issued an id.
func (tx *Tx) originOf(id uint64) origin {
	cluster := tx.Cluster()
	current := incarnationOf(id) == cluster.Incarnation
	switch {
	case !current && tx.has(interruptedTable, numberKey(id)):
		return abandoned
	case id == 0, current && counterOf(id) <= cluster.Counter, counterOf(id) <= cluster.PastCounters[incarnationOf(id)]:
		return issued
	case !current && len(cluster.PastCounters) > 0:
		return abandoned
	}
	return unknown
}
