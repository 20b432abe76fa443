package s3

import "time"

// leastBytes in every stallLimit is far less than the slowest link carries.
const leastBytes = 16 << 10

// pace keeps a client from holding its room with a byte now and then. It counts
// only the time spent waiting for the client, so a slow cluster costs it nothing.
type pace struct {
	waited time.Duration
	got    int
}

// left returns how long the next read may take.
func (p *pace) left() time.Duration { return stallLimit - p.waited }

func (p *pace) note(got int, waited time.Duration) {
	if p.got, p.waited = p.got+got, p.waited+waited; p.got >= leastBytes {
		*p = pace{}
	}
}
