package leader

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/internal/network/transport"
)

// RequestHeader carries the id by which a metaserver knows a retry.
const RequestHeader = "d3-request-bin"

// DefaultPort is the port of a metaserver whose address names none.
const DefaultPort = "7300"

// ErrUnreachable is matched by the error of a call that found no leader.
var ErrUnreachable = errors.New("no metaserver leader")

const (
	// RetryWindow is how long a call looks for a leader while some member
	// answers. The metaserver must remember a request for longer.
	RetryWindow = 20 * time.Second
	// silenceWindow is how long it looks while none does.
	silenceWindow = 3 * time.Second
	// A call that takes longer than probeEvery makes us ask whether its server is
	// still there and still leads: a frozen one keeps its connections open.
	probeEvery   = 2 * time.Second
	callTimeout  = 5 * time.Minute
	retryPause   = 50 * time.Millisecond
	maxAddresses = 16
)

// Conn is a grpc.ClientConnInterface that follows the leader. It is safe for
// concurrent use.
type Conn struct {
	pool     *transport.Pool
	prefix   [8]byte
	requests atomic.Uint64

	mu        sync.Mutex
	addresses []string // the given ones, then leaders that members have named
	current   string
}

// New returns a Conn over one or more metaserver addresses.
func New(addresses []string, pool *transport.Pool) *Conn {
	c := &Conn{pool: pool, addresses: slices.Clone(addresses), current: addresses[0]}
	_, _ = rand.Read(c.prefix[:]) // It never fails.
	return c
}

// Invoke retries a call under one request id until a leader answers it.
func (c *Conn) Invoke(ctx context.Context, method string, request, response any, opts ...grpc.CallOption) error {
	id := binary.BigEndian.AppendUint64(slices.Clone(c.prefix[:]), c.requests.Add(1))
	ctx = metadata.AppendToOutgoingContext(StateLevel(ctx), RequestHeader, string(id))
	search := search{began: time.Now(), heard: time.Now()}
	for {
		address := c.target()
		err := c.attempt(ctx, address, method, request, response, opts)
		switch {
		case err == nil:
			return nil
		case ctx.Err() != nil:
			return ctx.Err()
		case status.Code(err) != codes.Unavailable && !transport.IsAuth(err):
			return fault.Plain(err)
		}
		known := c.chooseNext(address, fault.LeaderAddress(err))
		if err := search.failed(address, err, known); err != nil {
			return err
		}
		if search.attempts < len(known) {
			continue // Each member is asked once before any pause.
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(retryPause):
		}
	}
}

// NewStream opens a stream to the leader. It does not follow a later change.
func (c *Conn) NewStream(ctx context.Context, desc *grpc.StreamDesc, method string, opts ...grpc.CallOption) (grpc.ClientStream, error) {
	if _, err := api.NewAdminClient(c).GetConfig(ctx, &api.GetConfigRequest{}); err != nil {
		return nil, err
	}
	conn, err := c.pool.Conn(c.target())
	if err != nil {
		return nil, err
	}
	return conn.NewStream(StateLevel(ctx), desc, method, opts...)
}

// attempt sends a call to one member, and gives up if that stops answering or leading.
func (c *Conn) attempt(ctx context.Context, address, method string, request, response any, opts []grpc.CallOption) error {
	conn, err := c.pool.Conn(address)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	var gone atomic.Bool
	watch := time.AfterFunc(probeEvery, func() {
		if waitUntilGone(ctx, conn) {
			gone.Store(true)
			cancel()
		}
	})
	defer watch.Stop()
	err = conn.Invoke(ctx, method, request, response, opts...)
	if err != nil && gone.Load() {
		return status.Error(codes.Unavailable, "it stopped answering")
	}
	return err
}

// waitUntilGone returns true once the server is silent or no longer leads, and
// false once ctx ends.
func waitUntilGone(ctx context.Context, conn *grpc.ClientConn) bool {
	for {
		probe, cancel := context.WithTimeout(ctx, probeEvery)
		described, err := api.NewPeersClient(conn).Describe(probe, &api.DescribeRequest{})
		cancel()
		if err != nil || !described.GetSelf().GetLeader() {
			return ctx.Err() == nil
		}
		select {
		case <-ctx.Done():
			return false
		case <-time.After(probeEvery):
		}
	}
}

func (c *Conn) target() string {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.current
}

// chooseNext chooses whom to ask after one address has failed: the leader that it named, if any,
// or else the next in turn. It returns every known address.
func (c *Conn) chooseNext(failed, hint string) []string {
	c.mu.Lock()
	defer c.mu.Unlock()
	if hint != "" && !slices.Contains(c.addresses, hint) && len(c.addresses) < maxAddresses {
		c.addresses = append(c.addresses, hint)
	}
	// Another call may have found the leader meanwhile.
	if c.current == failed {
		c.current = c.addresses[(slices.Index(c.addresses, failed)+1)%len(c.addresses)]
		if hint != "" && hint != failed {
			c.current = hint
		}
	}
	return slices.Clone(c.addresses)
}

// search is what one call has learnt while it looks for the leader.
type search struct {
	began    time.Time
	heard    time.Time // when a member last answered
	attempts int
	errs     map[string]error
}

// failed notes an attempt, and returns an error once it is time to give up.
func (s *search) failed(address string, err error, known []string) error {
	if s.errs == nil {
		s.errs = map[string]error{}
	}
	s.attempts++
	s.errs[address] = err
	if fault.Reason(err) == api.Reason_REASON_NOT_LEADER {
		s.heard = time.Now()
	}
	askedAll := len(s.errs) >= len(known) || s.attempts >= 3*len(known)
	switch {
	case askedAll && s.allRefuseSecret():
		return fault.Plain(err)
	case askedAll && time.Since(s.heard) > silenceWindow:
		return s.report(known, "check that a metaserver runs there, or name the right ones with --meta")
	case time.Since(s.began) > RetryWindow:
		return s.report(known, "more than half of the metaservers must run and reach each other; if their directories are lost for good, "+
			"stop a surviving one, run `d3ctl meta backup FILE --from-dir DIR` on its directory, and restore that file")
	}
	return nil
}

func (s *search) allRefuseSecret() bool {
	for _, err := range s.errs {
		if !transport.IsAuth(err) {
			return false
		}
	}
	return true
}

func (s *search) report(known []string, fix string) error {
	var parts []string
	for _, address := range known {
		why := "not tried"
		if err := s.errs[address]; err != nil {
			why = dialCause(fault.Text(err))
		}
		parts = append(parts, fmt.Sprintf("%s (%s)", address, why))
	}
	return fmt.Errorf("%w at %s; %s", ErrUnreachable, strings.Join(parts, ", "), fix)
}

// dialCause cuts gRPC's account of a failed dial down to its cause.
func dialCause(text string) string {
	if strings.Contains(text, "while dialing") && !strings.Contains(text, "secret") {
		return strings.Trim(text[strings.LastIndex(text, ": ")+1:], ` "`)
	}
	return text
}
