package raftgroup

import (
	"testing"

	"github.com/d3store/d3store/internal/testkit/await"
)

func TestAMemberHasCaughtUpOnlyOnceItHasAppliedWhatItMissed(t *testing.T) {
	members := newGroup(t)
	leader, old := members[0], members[2]
	leader.write("a")
	await.True(t, "a follower to catch up", old.CaughtUp)
	old.stop()
	// Raft hands entries over a few hundred at a time, so this takes more than one batch.
	leader.writeMany(1000)

	back := open(t, old.config.ID, old.config.Path, map[string]string{"m0": leader.config.Address, "m1": members[1].config.Address})
	back.applying.shut()
	back.start(false)
	if back.CaughtUp() {
		t.Error("it has caught up before it has a leader")
	}
	leader.NoteAddress(back.config.ID, back.config.Address)
	await.True(t, "its log to be whole", func() bool { return back.applying.holds() && back.HasLeader() && back.Committed() > 1000 })
	if back.CaughtUp() {
		t.Errorf("it has caught up at entry %d", back.DB.Applied())
	}
	back.applying.open()
	await.True(t, "it to catch up", back.CaughtUp)
	if applied := back.DB.Applied(); applied < 1000 {
		t.Errorf("it has caught up at entry %d", applied)
	}
}
