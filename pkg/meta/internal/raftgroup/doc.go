// Package raftgroup replicates the state with Raft.
//
// A Group is one run of a member: [Open] checks its files, [Group.Start] runs Raft,
// and [Group.Close] ends it. A member that meets damage closes its Group, mends its
// files, and opens another.
//
// # Files
//
//	group.go      Start, Close and Propose
//	files.go      Open, which checks that the log, the snapshots and the database agree
//	machine.go    the state as Raft sees it: apply, snapshot and load
//	read.go       linearizable reads that write nothing to the log
//	members.go    who is in the group, and at which address
//	layer.go      connections, which keep other groups out
//	progress.go   whether this member has caught up
//	snapshots.go  the store of snapshots, with its checksums
//	check.go      checks of the files while the member runs
//	restore.go    loading a backup into the group
//	salvage.go    reading the state from a stopped member's directory
//	logger.go     Raft's log messages
package raftgroup
