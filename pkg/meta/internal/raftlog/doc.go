// Package raftlog is a member's Raft log and vote, with checksums.
//
// At level 1 the file is exactly what raft-boltdb writes, so that the first release
// can read it. [Store.AddChecksums] then gives every entry a CRC, in the field that
// Raft leaves to its callers, and moves Raft's vote into one record that has a CRC
// too. That record is written last, and from then on an entry without a CRC is damage.
package raftlog
