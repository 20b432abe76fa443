// Package state is the metaserver's state machine: every bucket, object, stripe, node
// and layout, in one bbolt file. It uses no network.
//
// # Who changes it
//
// Raft's one goroutine passes committed entries to [DB.Apply], which runs a batch of
// them in one transaction. Anyone may read meanwhile, by [DB.View]. Otherwise the file
// changes only as a whole: by [DB.Replace], and by [PrepareRestored] before it is used.
// The nodes, layouts and settings are also kept decoded, as an immutable [ClusterConfig].
//
// # The life of a stripe
//
//  1. Pending. A writer reserves it under a lease, in the emptiest slot. If the lease
//     closes first, the stripe is forgotten (write.go, leases.go, slots.go).
//  2. Live. The commit records its blocks, and stores the objects and parts that use
//     its bytes (objects.go, uploads.go, contents.go). A copy adds users (copy.go), and
//     compaction moves them to a new stripe (compaction.go). Repair reserves an epoch,
//     and then commits new copies of blocks under it (moves.go).
//  3. Dead. The last user has gone. The stripe stays readable for delete-grace, and
//     for as long as a backup holds it (garbage.go).
//  4. Forgotten. A tick removes the record. From level 2 on it leaves a tombstone for
//     each copy, which stays until the node confirms it (tombstones.go).
//
// # Invariants
//
//   - Members that have applied the same entries have the same state. Applying reads
//     no clock and draws no random number: both come in the command.
//   - A command has the same effect in every release that knows its level. A change of
//     effect needs a new level (levels.go).
//   - A command checks all that can go wrong before it changes anything, because many
//     share one transaction.
//   - The applied index is stored with the changes, so a replay applies each entry once.
//     A request that is sent again within [RememberFor] gets its first result (requests.go).
//   - An id is never issued twice, even after a restore (ids.go, restore.go, rollback.go).
//   - A dead stripe never gains a user.
//   - Indexes and totals change in the same transaction as their records. A stripe's
//     record changes only in saveStripe, and an object's only through objectRecord.
//   - From level 2 on, every value is checked as it is read (values.go, walk.go). After
//     damage, the database answers nothing until it is replaced.
package state
