// Package record is the generated code of what a metaserver writes to disk: Raft
// entries and database values.
package record
