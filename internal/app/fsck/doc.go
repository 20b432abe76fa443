// Package fsck checks the blocks on the datanodes against the stripe records.
// It is safe on a cluster in use. It changes nothing itself, but a datanode that
// it leads to a bad block has that block repaired.
package fsck
