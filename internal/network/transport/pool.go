package transport

import (
	"errors"
	"fmt"
	"net/url"
	"sync"

	"google.golang.org/grpc"
	"google.golang.org/grpc/connectivity"
)

const maxPooled = 4096

var errPoolClosed = errors.New("the connection pool is closed")

// Pool keeps one gRPC connection to each address. It is safe for concurrent use.
type Pool struct {
	secrets *Secrets
	limit   int
	raw     rawConns

	mu    sync.Mutex
	conns map[string]*pooledConn // nil once closed
	uses  uint64                 // counts the calls of Conn, and so orders them
}

type pooledConn struct {
	conn    *grpc.ClientConn
	lastUse uint64 // the pool's uses when it was last returned
}

// NewPool returns an empty pool.
func NewPool(secrets *Secrets) *Pool {
	return &Pool{secrets: secrets, limit: maxPooled, conns: make(map[string]*pooledConn)}
}

// Conn returns the connection to HOST:PORT, which dials on its first call and
// again whenever it breaks. Do not close it. Ask again for each piece of work:
// a full pool closes a connection that is not in use.
func (p *Pool) Conn(address string) (*grpc.ClientConn, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.conns == nil {
		return nil, errPoolClosed
	}
	entry := p.conns[address]
	if entry == nil {
		if _, _, err := splitAddress(address, ""); err != nil {
			return nil, err
		}
		if len(p.conns) >= p.limit && !p.evict() {
			return nil, fmt.Errorf("connect to %s: all %d connections are in use; try again later", address, p.limit)
		}
		// gRPC's own resolver would cache a host's old IP; ours is in the dialer.
		conn, err := grpc.NewClient("passthrough:///"+url.PathEscape(address), dialOptions(address, p.secrets)...)
		if err != nil {
			return nil, fmt.Errorf("connect to %s: %w", address, err)
		}
		entry = &pooledConn{conn: conn}
		p.conns[address] = entry
	}
	p.uses++
	entry.lastUse = p.uses
	return entry.conn, nil
}

// evict closes the least recently used connection that is idle or failing. It reports
// false if there is none.
func (p *Pool) evict() bool {
	oldest := ""
	for address, entry := range p.conns {
		state := entry.conn.GetState()
		if state == connectivity.Ready || state == connectivity.Connecting {
			continue
		}
		if oldest == "" || entry.lastUse < p.conns[oldest].lastUse {
			oldest = address
		}
	}
	if oldest == "" {
		return false
	}
	_ = p.conns[oldest].conn.Close()
	delete(p.conns, oldest)
	return true
}

// Close closes every connection, which ends the calls on them.
func (p *Pool) Close() {
	p.raw.close()
	p.mu.Lock()
	conns := p.conns
	p.conns = nil
	p.mu.Unlock()
	for _, entry := range conns {
		_ = entry.conn.Close()
	}
}
