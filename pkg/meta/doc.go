// Package meta is the metaserver: one member of the Raft group that holds the
// buckets, objects, stripes, nodes and layouts. Object bytes never pass through
// it.
//
// Only the leader answers, and it alone detects failures, schedules repair and
// collects garbage.
//
// # The caller's duties
//
// Call [Start], watch [Server.Failed], and Close the server at the end, also after
// a failure. Give a member the same id and directory at every start, and give all
// the founders of a group the same peers. To go back to an earlier state, use a backup
// and [Config.Restore], not an older copy of the directory. If the majority of a group
// is lost, [BackupDir] makes a backup from a survivor's directory.
//
// # Damage
//
// A member checks every record that it reads, and the leader compares the members'
// digests. A member that finds damage, or is outvoted, stops Raft, mends itself from
// the others and joins again. One that has no others fails, and names the way back.
package meta
