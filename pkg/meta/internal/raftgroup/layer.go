package raftgroup

import (
	"errors"
	"io"
	"net"
	"time"

	"github.com/hashicorp/raft"

	"github.com/d3store/d3store/internal/network/transport"
)

var errForeign = errors.New("the caller has not shown that it is in this Raft group")

// layer keeps other Raft groups out. Raft itself takes an entry with the same index
// and term for the same entry, and would mix their logs with ours. So a caller first
// sends its origin, after a byte of length.
type layer struct {
	*transport.RaftLayer
	origin func() string
	ready  func() bool // until then it hangs up on every caller
}

// newLayer returns the layer for Raft's connections. It refuses callers until the member is
// admitted, since a blank Raft votes for anyone. So does a new group of one, which has begun a
// log, until it has its origin.
func (g *Group) newLayer(founding bool) layer {
	return layer{g.config.Layer(), g.Origin, func() bool { return g.Admitted() && (!founding || g.Origin() != "") }}
}

func (l layer) Accept() (net.Conn, error) {
	for {
		conn, err := l.RaftLayer.Accept()
		if err != nil {
			return nil, err
		}
		if l.ready() {
			return &checkedConn{Conn: conn, origin: l.origin}, nil
		}
		_ = conn.Close()
	}
}

func (l layer) Dial(address raft.ServerAddress, timeout time.Duration) (net.Conn, error) {
	conn, err := l.RaftLayer.Dial(string(address), timeout)
	if err != nil {
		return nil, err
	}
	origin := l.origin()
	if _, err := conn.Write(append([]byte{byte(len(origin))}, origin...)); err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return conn, nil
}

// checkedConn checks the origin in its first read, so that Accept waits for no caller.
type checkedConn struct {
	net.Conn
	origin  func() string
	checked bool
}

func (c *checkedConn) Read(p []byte) (int, error) {
	if !c.checked {
		if err := c.check(); err != nil {
			return 0, err
		}
		c.checked = true
	}
	return c.Conn.Read(p)
}

// check reads the caller's origin, and returns an error unless it is this member's. That also
// refuses a caller with no origin yet, which may be founding another group. If it is merely
// behind, it needs to call nobody.
func (c *checkedConn) check() error {
	var length [1]byte
	if _, err := io.ReadFull(c.Conn, length[:]); err != nil {
		return err
	}
	origin := make([]byte, length[0])
	if _, err := io.ReadFull(c.Conn, origin); err != nil {
		return err
	}
	if own := c.origin(); own != "" && own != string(origin) {
		return errForeign
	}
	return nil
}
