// Package heal is the leader's loop that rebuilds lost blocks and moves blocks
// to their slots.
//
// It stores nothing. A new leader surveys the stripes and carries on.
package heal
