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
// the founders of a group the same peers. Never put an older copy of the directory
// in its place: use a backup and [Config.Restore].
package meta
