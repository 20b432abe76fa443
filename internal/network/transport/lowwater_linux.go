package transport

import (
	"net"

	"golang.org/x/sys/unix"
)

// setLowWaterMark has a read that finds nothing wait until so many bytes have come.
// Without it the reader merely wakes more often.
func setLowWaterMark(conn net.Conn, bytes int) {
	if tracked, ok := conn.(*trackedConn); ok {
		conn = tracked.Conn
	}
	tcp, ok := conn.(*net.TCPConn)
	if !ok {
		return
	}
	if raw, err := tcp.SyscallConn(); err == nil {
		// Only a closed socket refuses, and the next read reports that.
		_ = raw.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVLOWAT, bytes) })
	}
}
