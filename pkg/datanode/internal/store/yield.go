package store

import "time"

const (
	// A disk counts as in use for this long after a stream was last open on it.
	inUseFor = time.Second
	// On a disk in use, background reads rest restTimes as long as they work, so they take a
	// fifth of its time.
	restTimes = 4
	maxRest   = time.Second
)

// openStream counts a block that a client or a repair is reading or writing, until closeStream.
func (d *disk) openStream() { d.streams.Add(1) }

func (d *disk) closeStream() {
	d.lastStreamEnd.Store(new(time.Now()))
	d.streams.Add(-1)
}

// RestAfter returns how long a scrub or an audit should rest after it has used a disk for so
// long. That is 0 unless clients or repair are using the disk too.
func (s *Store) RestAfter(diskID uint64, worked time.Duration) time.Duration {
	d := s.diskByID(diskID)
	if d == nil {
		return 0
	}
	last := d.lastStreamEnd.Load()
	if d.streams.Load() > 0 || last != nil && time.Since(*last) < inUseFor {
		return min(restTimes*worked, maxRest)
	}
	return 0
}
