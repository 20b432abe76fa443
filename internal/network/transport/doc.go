// Package transport dials, listens and secures all gRPC and Raft traffic.
//
// A connection opens with one byte from the caller, which says whether it wants
// gRPC, Raft or raw bytes and whether it has a secret, and one byte in answer. That
// lets the protocols share a port, and lets a side that lacks a secret be told so.
// Mutual TLS 1.3 follows if both sides have secrets. Neither ever falls back to
// plain text.
//
// Keepalive pings find a dead peer, but not one that answers them while its
// disk hangs, so every call and stream still needs a deadline of its own.
package transport
