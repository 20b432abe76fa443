package raftgroup

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/pkg/meta/internal/state"
)

const (
	confirmTimeout = time.Second
	// askMoreAfter is how long a round waits on the members that answered first
	// last time, before it asks the rest.
	askMoreAfter = 5 * time.Millisecond
)

// reads makes reads linearizable without writing to the log.
//
// Only the leader acknowledges a change or shows it to a reader, and only after
// applying it. So once a leader has applied an entry of its own term, its state
// has all that anyone has seen, unless there is a later term. A majority that is
// still in this term, asked after the read began, rules that out. Raft's own
// VerifyLeader would not: it counts answers that were already on their way.
//
// All the readers that arrive during one round share the next. None may share the
// one in flight, which began before they did.
type reads struct {
	appliedTerm atomic.Uint64 // a term in which this member has applied its own entry
	broken      atomic.Bool   // the state has fallen behind the log

	mu      sync.Mutex
	next    *round
	running bool

	lastMajority []string // the members that made up the last majority; runRounds owns it
}

type round struct {
	done chan struct{}
	err  error
}

// Term returns the latest Raft term that this member knows of.
func (g *Group) Term() uint64 { return g.raft.CurrentTerm() }

// Read runs read on a view that has every change acknowledged before the call.
func (g *Group) Read(ctx context.Context, read func(*state.Tx) error) error {
	term := g.Term()
	if g.reads.appliedTerm.Load() != term || !g.alone() || !g.Leading() {
		r := g.joinRound()
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-g.closed:
			return errClosing
		case <-r.done:
		}
		if r.err != nil {
			return r.err
		}
	}
	if g.reads.broken.Load() {
		return fault.NotLeader("", "this member has failed")
	}
	return g.DB.View(func(tx *state.Tx) error {
		// As a follower it may have applied what the new leader has not yet, and the
		// next read, from that leader, would go back in time.
		if g.Term() != term {
			return g.NotLeader()
		}
		return read(tx)
	})
}

// joinRound returns the next round of confirmation, and sees that it will run.
func (g *Group) joinRound() *round {
	r := &g.reads
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.next == nil {
		r.next = &round{done: make(chan struct{})}
	}
	if !r.running {
		r.running = g.startWaiter(g.runRounds)
	}
	return r.next
}

// runRounds runs rounds until no reader waits for one.
func (g *Group) runRounds() {
	r := &g.reads
	for {
		r.mu.Lock()
		current := r.next
		r.next = nil
		r.running = current != nil
		r.mu.Unlock()
		if current == nil {
			return
		}
		current.err = g.confirm()
		close(current.done)
	}
}

// confirm returns nil if this member still leads. It asks a majority, and falls back on a
// barrier, which proves the same through the log.
func (g *Group) confirm() error {
	term := g.Term()
	if g.reads.appliedTerm.Load() == term && g.Leading() && g.majorityIsIn(term) && g.Term() == term {
		return nil
	}
	err := g.redirect(g.raft.Barrier(enqueueTimeout).Error())
	if err == nil && g.Term() == term {
		g.reads.appliedTerm.Store(term)
	}
	return err
}

// majorityIsIn reports whether a majority of the members says that it is in a term.
func (g *Group) majorityIsIn(term uint64) bool {
	members := g.Members()
	others := slices.DeleteFunc(slices.Clone(members), func(m *api.Member) bool { return m.Id == g.config.ID })
	need := len(members)/2 + 1 - (len(members) - len(others))
	ctx, cancel := context.WithTimeout(context.Background(), confirmTimeout)
	defer cancel()
	answers := make(chan string, len(others))
	ask := func(inLastMajority bool) {
		for _, member := range others {
			if slices.Contains(g.reads.lastMajority, member.Id) == inLastMajority {
				// The round is a waiter itself, so Close cannot have finished waiting.
				g.waiters.Go(func() { answers <- g.askTerm(ctx, member, term) })
			}
		}
	}
	ask(true)
	askMore := time.NewTimer(askMoreAfter)
	defer askMore.Stop()
	var agreed []string
	for answered := 0; len(agreed) < need && answered < len(others); {
		select {
		case <-askMore.C:
			ask(false)
		case id := <-answers:
			answered++
			if id != "" {
				agreed = append(agreed, id)
			}
		}
	}
	g.reads.lastMajority = agreed
	return len(agreed) >= need
}

// askTerm returns the member's id if it is in the term, and "" otherwise.
func (g *Group) askTerm(ctx context.Context, member *api.Member, term uint64) string {
	conn, err := g.config.Pool.Conn(member.Address)
	if err != nil {
		return ""
	}
	described, err := api.NewPeersClient(conn).Describe(ctx, &api.DescribeRequest{})
	if err != nil || described.Term != term || described.Self.GetId() != member.Id || described.Origin != g.Origin() {
		return ""
	}
	return member.Id
}
