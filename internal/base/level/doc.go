// Package level lets programs of different releases work in one cluster.
//
// A cluster's level says which formats and features it uses. It is stored
// through Raft, and rises only when the operator finishes an upgrade. Until then
// a newer program writes only what the older ones read, so that any server can
// be swapped back. The first release is level 1. It states no level, so a missing
// one always means 1.
package level
