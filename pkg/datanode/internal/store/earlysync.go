package store

import "time"

// A disk with a large cache, as virtual ones have, does its real writing only when
// it is told to sync. Left to the commits, that stalls every writer at once. So a
// long block is also synced while it arrives, but seldom enough to cost a spinning
// disk few seeks.
const (
	earlySyncBytes = 2 << 20
	earlySyncEvery = 250 * time.Millisecond
)

// syncEarly starts a sync in the background if the last write, of n bytes, has passed a
// multiple of earlySyncBytes. A repair needs none, since the links pace it.
func (w *Writer) syncEarly(n int) {
	passedMultiple := w.content.Length%earlySyncBytes < int64(n)
	if w.repair || !passedMultiple || !w.disk.allowEarlySync() {
		return
	}
	// The kernel reports a failure to only one sync, so the commit must hear of it.
	w.earlySyncs.TryGo(w.file.Sync)
}

// allowEarlySync reports true to at most one caller in each earlySyncEvery.
func (d *disk) allowEarlySync() bool {
	last := d.lastEarlySync.Load()
	now := time.Now()
	if last != nil && now.Sub(*last) < earlySyncEvery {
		return false
	}
	return d.lastEarlySync.CompareAndSwap(last, &now)
}
