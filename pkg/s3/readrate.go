package s3

import "time"

// minBytesPerStall is how much of a body must come in every stallLimit. It is far less
// than the slowest link carries.
const minBytesPerStall = 16 << 10

// minReadRate times out a client that sends its body too slowly, so that a byte now and
// then cannot hold the gateway's memory. It counts only the time spent waiting for the
// client, so a slow cluster is not held against it.
type minReadRate struct {
	waited time.Duration
	bytes  int
}

// timeLeft returns how long the next read may take.
func (m *minReadRate) timeLeft() time.Duration { return stallLimit - m.waited }

// record counts one read. Once enough bytes have come, the client's time starts afresh.
func (m *minReadRate) record(bytes int, waited time.Duration) {
	m.bytes += bytes
	m.waited += waited
	if m.bytes >= minBytesPerStall {
		*m = minReadRate{}
	}
}
