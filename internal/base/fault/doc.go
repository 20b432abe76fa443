// Package fault carries the reason for a failure across gRPC, so that callers
// decide by reason and people read plain text.
package fault
