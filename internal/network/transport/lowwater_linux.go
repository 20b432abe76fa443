package transport

import (
	"net"

	"golang.org/x/sys/unix"
)

// setLowWaterMark makes a read that finds nothing wait until so many bytes have come. If
// it cannot, the reader merely wakes more often.
func setLowWaterMark(conn net.Conn, bytes int) {
	if tracked, ok := conn.(*trackedConn); ok {
		conn = tracked.Conn
	}
	tcp, ok := conn.(*net.TCPConn)
	if !ok {
		return
	}
	socket, err := tcp.SyscallConn()
	if err != nil {
		return
	}
	// Only a closed socket refuses, and the next read reports that.
	_ = socket.Control(func(fd uintptr) {
		_ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVLOWAT, bytes)
	})
}
