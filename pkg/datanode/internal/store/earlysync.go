package store

import "time"

// A disk with a large cache, as virtual ones have, does its real writing only when
// it is told to flush. Left to the commits, that stalls every writer at once. So a
// long block is also synced while it arrives, but seldom enough to cost a spinning
// disk few seeks.
const (
	earlySyncBytes = 2 << 20
	earlySyncEvery = 250 * time.Millisecond
)

// syncEarly follows a write of n bytes. A repair needs none: it is paced by the links.
func (w *Writer) syncEarly(n int) {
	if w.repair || w.content.Length%earlySyncBytes >= int64(n) || !w.disk.allowEarlySync() {
		return
	}
	// The kernel reports a failure to only one sync, so the commit must hear of it.
	w.earlySyncs.TryGo(w.file.Sync)
}

func (d *disk) allowEarlySync() bool {
	last, now := d.lastEarlySync.Load(), time.Now()
	return (last == nil || now.Sub(*last) >= earlySyncEvery) && d.lastEarlySync.CompareAndSwap(last, &now)
}
