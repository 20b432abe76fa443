package transport

import (
	"crypto/tls"
	"net"
	"sync"
)

const (
	readAheadBytes = 128 << 10
	// A read that brings less than this is not part of a stream of blocks.
	bulkBytes = 2 << 10
)

// securedConn is TLS with few system calls. Left alone, crypto/tls makes one for
// every record of 16 KiB, each way, and those cost more than the encryption.
type securedConn struct {
	*tls.Conn
	raw     *batchedConn
	writing sync.Mutex
}

// secure takes tls.Client or tls.Server.
func secure(conn net.Conn, side func(net.Conn, *tls.Config) *tls.Conn, config *tls.Config) *securedConn {
	raw := &batchedConn{Conn: conn}
	return &securedConn{Conn: side(raw, config), raw: raw}
}

func (c *securedConn) Write(p []byte) (int, error) {
	c.writing.Lock()
	defer c.writing.Unlock()
	written := 0
	for written < len(p) {
		part := p[written:min(len(p), written+writeBufferBytes)]
		c.raw.cork(len(part))
		_, err := c.Conn.Write(part)
		if flushErr := c.raw.flush(); err == nil {
			err = flushErr
		}
		if err != nil {
			return written, err
		}
		written += len(part)
	}
	return written, nil
}

// Close sends no goodbye, which would wait behind a stalled write. gRPC and Raft
// both know where their messages end.
func (c *securedConn) Close() error { return c.raw.Close() }

// batchedConn holds buffers only while bytes are flowing, so that an idle
// connection costs nothing.
type batchedConn struct {
	net.Conn

	// TLS also writes while it reads, so the lock keeps its records in order.
	mu     sync.Mutex
	corked *[]byte

	// TLS lets one goroutine read at a time.
	ahead  *[]byte
	unread []byte
	bulk   bool
}

func (c *batchedConn) cork(bytes int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.corked = buffers.Get(bytes + headerRoom/2)
	*c.corked = (*c.corked)[:0]
}

func (c *batchedConn) Write(p []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.corked == nil {
		return c.Conn.Write(p)
	}
	*c.corked = append(*c.corked, p...)
	return len(p), nil
}

func (c *batchedConn) flush() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	_, err := c.Conn.Write(*c.corked)
	buffers.Put(c.corked)
	c.corked = nil
	return err
}

func (c *batchedConn) Read(p []byte) (int, error) {
	if len(c.unread) == 0 && !c.bulk {
		n, err := c.Conn.Read(p)
		c.bulk = n >= bulkBytes
		return n, err
	}
	var err error
	if len(c.unread) == 0 {
		c.ahead = buffers.Get(readAheadBytes)
		var n int
		n, err = c.Conn.Read(*c.ahead)
		c.unread, c.bulk = (*c.ahead)[:n], n >= bulkBytes
	}
	n := copy(p, c.unread)
	if c.unread = c.unread[n:]; len(c.unread) > 0 {
		return n, nil // A socket repeats its error on the next read.
	}
	buffers.Put(c.ahead)
	c.ahead, c.unread = nil, nil
	return n, err
}
