//go:build !linux

package transport

import "net"

// setLowWaterMark does nothing outside Linux, so the reader wakes for every packet.
func setLowWaterMark(net.Conn, int) {}
