package store

import "time"

// A disk with a large cache, as virtual ones have, does its real writing only when
// it is told to flush. Left to the commits, that stalls every writer at once. So a
// long block is also synced while it arrives, but seldom enough to cost a spinning
// disk few seeks.
const (
	flushBytes = 2 << 20
	flushEvery = 250 * time.Millisecond
)

// flushAhead follows a write of n bytes. A repair needs none: it is paced by the links.
func (w *Writer) flushAhead(n int) {
	if w.repair || w.content.Length%flushBytes >= int64(n) || !w.disk.claimFlush() {
		return
	}
	// The kernel reports a failure to only one sync, so the commit must hear of it.
	w.flushes.TryGo(w.file.Sync)
}

func (d *disk) claimFlush() bool {
	last, now := d.flushed.Load(), time.Now()
	return (last == nil || now.Sub(*last) >= flushEvery) && d.flushed.CompareAndSwap(last, &now)
}
