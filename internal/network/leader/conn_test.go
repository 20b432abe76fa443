package leader

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"strings"
	"sync"
	"testing"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/internal/base/level"
	"github.com/d3store/d3store/internal/network/transport"
)

// member is a metaserver that answers GetConfig in one way, and notes each call.
type member struct {
	api.UnimplementedAdminServer
	address string
	answer  func(ctx context.Context) error

	mu     sync.Mutex
	ids    []string
	levels []uint32
}

func (m *member) GetConfig(ctx context.Context, _ *api.GetConfigRequest) (*api.GetConfigResponse, error) {
	m.mu.Lock()
	m.ids = append(m.ids, metadata.ValueFromIncomingContext(ctx, RequestHeader)...)
	m.levels = append(m.levels, CallerLevel(ctx))
	m.mu.Unlock()
	return &api.GetConfigResponse{}, m.answer(ctx)
}

func (m *member) calls() (ids []string, levels []uint32) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.ids, m.levels
}

func startMember(t *testing.T, answer func(ctx context.Context) error) *member {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	m := &member{address: listener.Addr().String(), answer: answer}
	server := transport.NewServer(listener, nil, slog.New(slog.DiscardHandler))
	api.RegisterAdminServer(server, m)
	go func() { _ = server.Serve() }()
	t.Cleanup(func() { server.Stop(0) })
	return m
}

func always(err error) func(context.Context) error { return func(context.Context) error { return err } }

// caller returns a function that makes one call through a Conn over the members.
func caller(t *testing.T, members ...*member) func() error {
	pool := transport.NewPool(nil)
	t.Cleanup(pool.Close)
	var addresses []string
	for _, m := range members {
		addresses = append(addresses, m.address)
	}
	admin := api.NewAdminClient(New(addresses, pool))
	return func() error {
		_, err := admin.GetConfig(t.Context(), &api.GetConfigRequest{})
		return err
	}
}

func TestACallFollowsTheLeaderUnderOneRequestID(t *testing.T) {
	t.Parallel()
	leading := startMember(t, always(nil))
	follower := startMember(t, always(fault.NotLeader(leading.address, "it follows")))
	call := caller(t, follower)
	if err := errors.Join(call(), call()); err != nil {
		t.Fatal(err)
	}
	first, _ := follower.calls()
	then, levels := leading.calls()
	if len(first) != 1 || len(then) != 2 || first[0] != then[0] || then[0] == then[1] {
		t.Errorf("the follower saw the ids %x, and the leader %x", first, then)
	}
	if levels[0] != level.Newest {
		t.Errorf("the call states level %d", levels[0])
	}
}

func TestARefusalIsNotRetried(t *testing.T) {
	t.Parallel()
	leading := startMember(t, always(fault.Invalid("no such setting")))
	other := startMember(t, always(nil))
	err := caller(t, leading, other)()
	if ids, _ := other.calls(); len(ids) != 0 || fault.Reason(err) != api.Reason_REASON_INVALID || err.Error() != "no such setting" {
		t.Errorf("got %v, after %d calls to another member", err, len(ids))
	}
}

func TestAMemberThatStopsAnsweringIsLeft(t *testing.T) {
	t.Parallel()
	frozen := startMember(t, func(ctx context.Context) error { <-ctx.Done(); return ctx.Err() })
	if err := caller(t, frozen, startMember(t, always(nil)))(); err != nil {
		t.Error(err)
	}
}

func TestASearchGivesUpWithTheRightAdvice(t *testing.T) {
	silence := status.Error(codes.Unavailable, "connection refused")
	noLeader := fault.NotLeader("", "there is no leader")
	for name, c := range map[string]struct {
		answer error
		spent  time.Duration
		advice string // empty if it goes on
	}{
		"a short silence":      {silence, 0, ""},
		"a long silence":       {silence, 2 * silenceWindow, "--meta"},
		"an election":          {noLeader, 2 * silenceWindow, ""},
		"a majority that left": {noLeader, 2 * RetryWindow, "--from-dir"},
	} {
		began := time.Now().Add(-c.spent)
		s := search{began: began, heard: began}
		err := s.failed("m1:7300", c.answer, []string{"m1:7300"})
		if c.advice == "" && err == nil {
			continue
		}
		if c.advice == "" || !errors.Is(err, ErrUnreachable) || !strings.Contains(err.Error(), c.advice) || !strings.Contains(err.Error(), "m1:7300") {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestTheKnownAddressesAreBounded(t *testing.T) {
	c := New([]string{"m"}, nil)
	var known []string
	for range 2 * maxAddresses {
		known = c.chooseNext(c.target(), c.target()+"m")
	}
	if len(known) != maxAddresses {
		t.Errorf("it knows %d addresses", len(known))
	}
}

func TestACallerThatStatesNoLevelIsOfTheFirst(t *testing.T) {
	for _, stated := range []metadata.MD{{}, metadata.Pairs(levelHeader, "many")} {
		if got := CallerLevel(metadata.NewIncomingContext(t.Context(), stated)); got != level.First {
			t.Errorf("%v gives level %d", stated, got)
		}
	}
}
