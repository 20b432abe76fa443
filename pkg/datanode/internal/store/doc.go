// Package store keeps checksummed block files in a datanode's directories, one directory
// for each disk. It uses no network, and decides nothing about which copies are dead.
// docs/formats.md describes the files.
//
// Call [Open], learn the cluster's id, call [Store.Claim], and only then use blocks. From
// then on a Store is safe for concurrent use. It owns its directories until Close, and
// the caller owns each Reader and Writer.
//
// # The life of a copy
//
//  1. A [Writer] fills a temporary file in the incoming folder (writer.go, format.go), and
//     syncs a long one on the way (earlysync.go). Commit syncs it, renames it into the
//     blocks folder and syncs that. A copy of another epoch can be linked instead (reuse.go).
//  2. A [Reader] checks the header, and each chunk that it reads (open.go, reader.go).
//  3. [Store.Trash] moves the copy to the trash folder, and [Store.TakeBack] or an attempt
//     to open it moves it back (trash.go).
//  4. [Store.Remove] unlinks it wherever it is. Eviction unlinks it from the trash when it
//     is old or a write needs the space (evict.go).
//
// The blocks folder and the trash are each split by stripe into 256 folders, the shards.
// Memory holds no list of the copies, only the size and the oldest entries of each shard
// of the trash (trashindex.go).
//
// store.go has the set of directories, disk.go what is stored in one, and space.go the count
// of free bytes. smallfiles.go and seenids.go keep a little state beside the blocks.
//
// # Sick disks
//
// Every call to a disk goes through that disk's watcher, which notices that it is slow or
// hung. A probe notices that it is read-only, missing or failed, and opens a lost one again
// (probe.go). From these comes the disk's state (directory.go), which improves only after a
// wait (health.go). New blocks go to the best disks (choosedisk.go), and background reads
// yield to the rest (yield.go).
//
// # Invariants
//
//   - After a power cut a copy is whole or absent, and one that was committed is whole.
//   - A commit never replaces a copy that has a good header by one with other content.
//   - A move to or from the trash leaves a copy with one name or both, never with neither.
//   - Only Remove and eviction destroy a copy, and nothing is evicted until
//     [Store.AllowEviction].
//   - No lock spans two disks, and work on all disks stops waiting for one that hangs.
//   - A disk that is hung never makes a copy count as absent or bad.
package store
