// Package raftgroup replicates the state with Raft.
//
// A Group is one run of a member: [Open] checks its files, [Group.Start] runs Raft,
// and [Group.Close] ends it. A member that meets damage closes its Group, mends its
// files, and opens another.
package raftgroup
