// Package meta is the metaserver: one member of the Raft group that holds the
// buckets, objects, stripes, nodes and layouts. Object bytes never pass through
// it.
//
// Only the leader answers, and it alone detects failures, schedules repair and
// collects garbage.
//
// Start a Server, watch Failed, and Close it.
package meta
