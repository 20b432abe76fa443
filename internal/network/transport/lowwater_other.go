//go:build !linux

package transport

import "net"

func setLowWaterMark(net.Conn, int) {}
