// Package state is the metaserver's state machine, on bbolt.
//
// Apply is the only way to change it. Applying reads no clock and draws no
// random number, so every member reaches the same state. A command checks all
// that can go wrong before it changes anything, because many share one
// transaction.
package state
