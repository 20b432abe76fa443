//go:build !linux

package transport

import "net"

func wakeReaderAt(net.Conn, int) {}
