// Package group replicates the state with Raft.
package group
