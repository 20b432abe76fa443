package transport

import (
	"crypto/tls"
	"encoding/binary"
	"io"
	"net"
	"sync"
)

const (
	readAheadBytes = 256<<10 + overheadBytes
	// lengthBytes precede each batch on the wire, and say how long it is.
	lengthBytes = 4
	// A batch this short comes in one packet, and is read into a buffer that the
	// connection keeps.
	shortBytes = 1 << 10
)

// securedConn is TLS with few system calls and few wake-ups. Left alone,
// crypto/tls makes a call for every record of 16 KiB, each way, and its reader
// wakes for every packet of a slow link. Those cost more than the encryption.
type securedConn struct {
	*tls.Conn
	batched *batchedConn
	writing sync.Mutex
}

// secure takes tls.Client or tls.Server.
func secure(conn net.Conn, side func(net.Conn, *tls.Config) *tls.Conn, config *tls.Config) *securedConn {
	raw := &batchedConn{Conn: conn, lowWaterMark: 1}
	return &securedConn{Conn: side(raw, config), batched: raw}
}

func (c *securedConn) Write(p []byte) (int, error) {
	c.writing.Lock()
	defer c.writing.Unlock()
	written := 0
	for written < len(p) {
		part := p[written:min(len(p), written+writeBufferBytes)]
		c.batched.beginBatch(len(part))
		_, err := c.Conn.Write(part)
		if flushErr := c.batched.endBatch(); err == nil {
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
func (c *securedConn) Close() error { return c.batched.Close() }

// batchedConn sends bytes in batches that state their length, so that the reader
// knows how many it can sleep through. It holds large buffers only while bytes
// are flowing.
type batchedConn struct {
	net.Conn

	// TLS also writes while it reads, so the lock keeps its records in order.
	mu    sync.Mutex
	batch *[]byte

	// TLS lets one goroutine read at a time.
	short        [shortBytes]byte
	long         *[]byte
	unread       []byte
	batchLeft    int // of the current batch, unread or still to come
	lowWaterMark int
}

func (c *batchedConn) beginBatch(bytes int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.batch = buffers.Get(bytes + overheadBytes/2)
	*c.batch = (*c.batch)[:lengthBytes]
}

func (c *batchedConn) Write(p []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.batch != nil {
		*c.batch = append(*c.batch, p...)
	} else if err := c.send(append(make([]byte, lengthBytes, lengthBytes+len(p)), p...)); err != nil {
		return 0, err
	}
	return len(p), nil
}

func (c *batchedConn) endBatch() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	err := c.send(*c.batch)
	buffers.Put(c.batch)
	c.batch = nil
	return err
}

// send takes a batch with room for its length in front.
func (c *batchedConn) send(batch []byte) error {
	binary.BigEndian.PutUint32(batch, uint32(len(batch)-lengthBytes))
	_, err := c.Conn.Write(batch)
	return err
}

func (c *batchedConn) Read(p []byte) (int, error) {
	for c.batchLeft == 0 || len(c.unread) == 0 {
		if c.batchLeft == 0 && len(c.unread) >= lengthBytes {
			c.batchLeft, c.unread = int(binary.BigEndian.Uint32(c.unread)&(1<<31-1)), c.unread[lengthBytes:]
		} else if err := c.fill(); err != nil {
			return 0, err
		}
	}
	n := copy(p, c.unread[:min(len(c.unread), c.batchLeft)])
	c.unread, c.batchLeft = c.unread[n:], c.batchLeft-n
	return n, nil
}

// fill reads more, after what is unread: nothing, or the start of a length.
func (c *batchedConn) fill() error {
	buffer, kept := c.short[:], copy(c.short[:], c.unread)
	if c.batchLeft > shortBytes {
		if c.long == nil {
			c.long = buffers.Get(readAheadBytes)
		}
		buffer = *c.long
	} else if c.long != nil {
		buffers.Put(c.long)
		c.long = nil
	}
	wakeAt := 1
	if c.batchLeft > 4*shortBytes {
		wakeAt = min(c.batchLeft, len(buffer))
	}
	if wakeAt != c.lowWaterMark {
		c.lowWaterMark = wakeAt
		setLowWaterMark(c.Conn, wakeAt)
	}
	n, err := c.Conn.Read(buffer[kept:])
	if c.unread = buffer[:kept+n]; n > 0 {
		return nil // A socket repeats its error on the next read.
	}
	if err == nil {
		err = io.ErrNoProgress
	}
	return err
}
