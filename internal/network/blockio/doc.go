// Package blockio moves block bytes to and from datanodes, with a checksum on
// every hop and a deadline on every wait.
package blockio
