package raftgroup

import (
	"context"
	"testing"

	"github.com/d3store/d3store/internal/testkit/await"
)

func TestOnlyTheLeaderAnswersAndItWritesNothingToDoSo(t *testing.T) {
	members := newGroup(t)
	leader := members[0]
	leader.write("a")
	leader.mustRead(1)
	for _, follower := range members[1:] {
		follower.awaitApplied("a")
		if follower.read(t.Context()) >= 0 {
			t.Errorf("%s answered", follower.config.ID)
		}
	}
	members[2].stop()
	await.True(t, "a read that needs no entry", func() bool {
		before := leader.raft.LastIndex()
		return leader.read(t.Context()) == 1 && leader.raft.LastIndex() == before
	})
}

// The old leader is frozen before it can notice, as by SIGSTOP or a stalled disk.
func TestADeposedLeaderAnswersNoRead(t *testing.T) {
	members := newGroup(t)
	old := members[0]
	old.write("a")
	old.mustRead(1)
	for _, m := range members {
		m.awaitApplied("a")
	}
	old.stepDown.shut()
	members[1].stop()
	members[2].stop()
	if old.readBriefly() >= 0 {
		t.Error("it answered while it was cut off")
	}
	await.True(t, "the old leader to freeze", func() bool { return old.stepDown.holds() || !old.Leading() })

	// The rest come back on other ports, and cannot reach it.
	peers := map[string]string{old.config.ID: members[1].config.Address}
	var rest []*member
	for _, m := range members[1:] {
		rest = append(rest, open(t, m.config.ID, m.config.Path, peers))
	}
	for _, m := range rest {
		m.start(false)
	}
	elect(rest[0], rest)
	rest[0].write("b")
	rest[0].mustRead(2)

	for _, m := range rest {
		old.NoteAddress(m.config.ID, m.config.Address)
	}
	if old.Leading() && old.majorityIsIn(old.Term()) {
		t.Error("it counted members that are in a later term")
	}
	if got := old.readBriefly(); got >= 0 {
		t.Errorf("it answered with %d buckets, of 2", got)
	}
}

func TestANewLeaderAnswersOnlyOnceItHasAppliedEverything(t *testing.T) {
	members := newGroup(t)
	old, next := members[0], members[1]
	next.applying.shut()
	old.write("a")
	await.True(t, "a member to fall behind", next.applying.holds)
	old.write("b")
	await.True(t, "its log to catch up", func() bool { return next.raft.LastIndex() == old.raft.LastIndex() })
	elect(next, members)
	if got := next.readBriefly(); got >= 0 {
		t.Errorf("it answered with %d buckets, of 2", got)
	}
	next.applying.open()
	next.mustRead(2)
}

// stalling holds a reader once it has joined a round.
type stalling struct {
	context.Context
	gate
}

func (s *stalling) Done() <-chan struct{} {
	s.pass()
	return s.Context.Done()
}

// A follower may apply an entry before its leader does. Were it shown here, the next
// read, from that leader, could go back in time.
func TestAReadThatOutlastsItsTermShowsNothing(t *testing.T) {
	members := newGroup(t)
	old, next := members[0], members[1]
	old.write("a")
	old.mustRead(1)
	reader, answer := &stalling{Context: t.Context()}, make(chan int, 1)
	reader.shut()
	defer reader.open()
	go func() { answer <- old.read(reader) }()
	await.True(t, "the read to stall", reader.holds)
	old.mustRead(1) // So the stalled read's round is over.

	next.awaitApplied("a")
	elect(next, members)
	next.write("b")
	old.awaitApplied("b")
	reader.open()
	if <-answer > 1 {
		t.Error("it showed an entry of a later term")
	}
}

func TestAReadSharesNoRoundThatBeganBeforeIt(t *testing.T) {
	members := newGroup(t)
	leader := members[0]
	leader.write("a")
	members[1].answers.shut()
	members[2].answers.shut()
	leader.mustRead(1) // The first of a term asks nobody.
	first := leader.joinRound()
	await.True(t, "answers to be on their way", func() bool {
		select {
		case <-first.done:
			return true // A slow machine has cost the leader its term.
		default:
			return members[1].answers.holds() || members[2].answers.holds()
		}
	})
	if leader.joinRound() == first {
		t.Error("it would count answers that were given before it began")
	}
}
