package group

import (
	"context"
	"sync"

	"github.com/d3store/d3store/internal/fault"
	"github.com/d3store/d3store/pkg/meta/internal/state"
)

// barrier lets all the readers that arrive during one Raft barrier share the
// next. None may share the one in flight, which began before they did.
type barrier struct {
	mu      sync.Mutex
	next    *round
	running bool
	broken  bool
}

type round struct {
	done chan struct{}
	err  error
}

// Read runs read on a view that has every change acknowledged before the call.
func (g *Group) Read(ctx context.Context, read func(*state.Tx) error) error {
	r := g.joinRound()
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-r.done:
	}
	if r.err != nil {
		return r.err
	}
	return g.DB.View(read)
}

func (g *Group) joinRound() *round {
	b := &g.barrier
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.next == nil {
		b.next = &round{done: make(chan struct{})}
	}
	if !b.running {
		b.running = true
		g.waiters.Go(g.runRounds)
	}
	return b.next
}

func (g *Group) runRounds() {
	b := &g.barrier
	for {
		b.mu.Lock()
		r := b.next
		b.next, b.running = nil, r != nil
		b.mu.Unlock()
		if r == nil {
			return
		}
		r.err = g.redirect(g.raft.Barrier(enqueueTimeout).Error())
		b.mu.Lock()
		if b.broken {
			r.err = fault.NotLeader("", "this member has failed")
		}
		b.mu.Unlock()
		close(r.done)
	}
}

// fail refuses all later reads, since a barrier still passes over entries that
// the state could not apply.
func (b *barrier) fail() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.broken = true
}
