package datanode

import (
	"errors"
	"slices"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/level"
	"github.com/d3store/d3store/internal/testkit/await"
	"github.com/d3store/d3store/pkg/datanode/internal/store"
)

func everyCopy(*api.Copy) bool { return true }

func noCopy(*api.Copy) bool { return false }

func (n *node) trashed() (all []store.Name) {
	must(n.f.T, n.store.WalkTrash(func(names []store.Name) error { all = append(all, names...); return nil }))
	return all
}

// has returns a check of how many copies are in blocks and in the trash.
func (n *node) has(stored, trashed int) func() error {
	return func() error {
		return unless(len(n.stored()) == stored && len(n.trashed()) == trashed, "%v are stored, and %v are in the trash", n.stored(), n.trashed())
	}
}

// discard has a sweep move every copy to the trash. The leader goes on calling them dead.
func (n *node) discard() *node {
	n.f.judgeDead(everyCopy)
	must(n.f.T, newSweeper(n.Server).sweep(n.f.Context(), true))
	return n
}

// hear returns once the node has acted on a heartbeat with these orders. A call that
// is under way may carry the old ones, so it waits for the node's own loop.
func (n *node) hear(orders *api.HeartbeatResponse) {
	orders = proto.CloneOf(orders)
	orders.NodesVersion = n.peers.latest.Load() + 1
	n.f.locked(func() { n.f.orders = orders })
	await.NoError(n.f.T, func() error { return unless(n.peers.latest.Load() == orders.NodesVersion, "no heartbeat yet") })
}

func TestAWrongVerdictIsUndoneAtEitherReview(t *testing.T) {
	f := newFakeLeader(t)
	_, blocks := f.encode(1)
	n := f.start("a").hold(blocks[:2]...).discard()
	must(t, n.has(0, 2)())
	f.judgeDead(func(c *api.Copy) bool { return c.Index == 1 })
	await.NoError(t, n.has(1, 1))
	f.judgeDead(noCopy)
	must(t, n.trash.reviewDue(t.Context(), time.Now().Add(secondReviewAfter)))
	must(t, n.has(2, 0)())
}

func TestAWholeSweepTakesBackAllThatIsNotDead(t *testing.T) {
	f := newFakeLeader(t)
	_, blocks := f.encode(1)
	n := f.start("a").hold(blocks...).discard()
	f.locked(func() {
		f.judge = func(copies []*api.Copy) (verdicts []api.Verdict, _ error) {
			for _, c := range copies {
				verdicts = append(verdicts, api.Verdict(c.Index))
			}
			return verdicts, nil
		}
	})
	must(t, newSweeper(n.Server).sweep(t.Context(), true))
	must(t, n.has(4, 1)())
	f.locked(func() {
		if len(f.offers) == 0 || f.offers[0].Found.Copy.Index != uint32(api.Verdict_VERDICT_OFFER) {
			t.Errorf("the sweep offered %v", f.offers)
		}
	})
}

func TestCopiesThatOverflowAReviewQueueAreFoundByAWalk(t *testing.T) {
	q, start := &reviewQueue{wait: time.Minute}, time.Now()
	q.add(make([]store.Name, maxReviewed), start)
	q.add(make([]store.Name, 1), start.Add(time.Second))
	q.add(make([]store.Name, 1), start.Add(5*time.Second))
	for _, want := range []struct {
		second, names int
		all           bool
	}{{59, 0, false}, {60, maxReviewed, false}, {61, 0, true}, {62, 0, false}, {65, 0, true}, {99, 0, false}} {
		now := start.Add(time.Duration(want.second) * time.Second)
		if names, all := q.due(now); len(names) != want.names || all != want.all {
			t.Errorf("at second %d: %d names, and all is %t", want.second, len(names), all)
		}
		q.drop(now)
	}
}

func TestADeadCopyThatAStaleReaderTookBackReturnsToTheTrash(t *testing.T) {
	f := newFakeLeader(t)
	_, blocks := f.encode(1)
	n := f.start("a").hold(blocks[0]).discard()
	must(t, verify(n.store, blocks[0].Expected))
	await.NoError(t, n.has(0, 1))
}

func TestOnlyAGoodCopyIsReportedGoodOnceItIsTakenBack(t *testing.T) {
	f := newFakeLeader(t)
	_, blocks := f.encode(1)
	n := f.start("a").hold(blocks[:3]...)
	n.rot(blocks[0])
	n.discard()
	f.locked(func() {
		for i, b := range blocks[:3] {
			f.assigned = append(f.assigned, &api.Assigned{Expected: b.Expected, Bad: i != 1})
		}
	})
	f.judgeDead(noCopy)
	must(t, n.trash.reviewAll(t.Context()))
	await.NoError(t, func() error { return unless(len(f.reports) > 0, "nothing was reported") })
	if finding := <-f.reports; finding.Problem != "" || finding.Expected.Copy.Index != 2 {
		t.Errorf("reported %v", finding)
	}
}

func TestOldTrashIsEvictedOnlyRightAfterAnotherDeadVerdict(t *testing.T) {
	f := newFakeLeader(t)
	_, blocks := f.encode(1)
	n := f.start("a").hold(blocks[:2]...).discard()
	orders := &api.HeartbeatResponse{Level: level.First, TrashTimeNanos: int64(time.Hour)}
	n.hear(orders)
	must(t, errors.Join(n.trash.evictExpired(t.Context(), time.Now().Add(59*time.Minute)), n.has(0, 2)()))
	f.locked(func() {
		if f.beat.TrashBytes < 2*blockBytes {
			t.Errorf("the heartbeat has %d bytes of trash", f.beat.TrashBytes)
		}
	})

	later := time.Now().Add(time.Hour)
	orders.DeletionFrozen = true
	n.hear(orders)
	must(t, errors.Join(n.trash.evictExpired(t.Context(), later), n.has(0, 2)()))

	orders.DeletionFrozen = false
	n.hear(orders)
	f.locked(func() { f.judge = nil })
	if n.trash.evictExpired(t.Context(), later) == nil {
		t.Error("an eviction passed with no leader to ask")
	}
	f.judgeDead(func(c *api.Copy) bool { return c.Index == 1 })
	must(t, errors.Join(n.trash.evictExpired(t.Context(), later), n.has(1, 0)()))
}

func TestALeaderOfTheFirstReleaseIsAskedWhetherDeletionIsFrozen(t *testing.T) {
	f := newFakeLeader(t)
	_, blocks := f.encode(1)
	n := f.start("a")
	empty := n.store.Free()
	must(t, n.eviction.askIfNeeded(t.Context()))
	f.locked(func() {
		if f.statusCalls > 0 {
			t.Error("it asked though its trash is empty")
		}
	})
	n.hold(blocks[0]).discard()
	await.NoError(t, func() error { return unless(n.store.Free() == empty, "the trash does not count as free") })
	must(t, errors.Join(n.trash.evictExpired(t.Context(), time.Now().Add(47*time.Hour)), n.has(0, 1)()))

	// A restore brings a new leader, and so a new order to sweep.
	later := time.Now().Add(48 * time.Hour)
	f.locked(func() { f.frozen = true })
	n.hear(&api.HeartbeatResponse{Sweep: 1})
	must(t, errors.Join(n.trash.evictExpired(t.Context(), later), n.has(0, 1)()))
	must(t, errors.Join(n.eviction.askIfNeeded(t.Context()), n.trash.evictExpired(t.Context(), later), n.has(0, 1)()))
	if n.store.Free() == empty {
		t.Error("the trash counts as free while deletion is frozen")
	}

	f.locked(func() { f.frozen = false })
	n.hear(&api.HeartbeatResponse{Sweep: 2})
	must(t, errors.Join(n.eviction.askIfNeeded(t.Context()), n.trash.evictExpired(t.Context(), later), n.has(0, 0)()))
}

func TestNothingIsEvictedWhileHeartbeatsFail(t *testing.T) {
	for name, orders := range map[string]*api.HeartbeatResponse{"released leader": {}, "new leader": {Level: level.Checked, TrashTimeNanos: int64(time.Hour)}} {
		t.Run(name, func(t *testing.T) {
			f := newFakeLeader(t)
			_, blocks := f.encode(1)
			n := f.start("a")
			empty := n.store.Free()
			evictable := func(want bool) func() error {
				return func() error {
					return unless((n.store.Free() == empty) == want, "%d of %d bytes are free", n.store.Free(), empty)
				}
			}
			n.hold(blocks[0]).discard().hear(orders)
			await.NoError(t, evictable(true))
			f.locked(func() { f.beatError = errors.New("no heartbeats today") })
			await.NoError(t, evictable(false))
			must(t, errors.Join(n.trash.evictExpired(t.Context(), time.Now().Add(100*time.Hour)), n.has(0, 1)()))
			f.locked(func() { f.beatError = nil })
			await.NoError(t, evictable(true))
		})
	}
}

func TestTombstonesUnlinkExactlyTheCopiesThatTheyName(t *testing.T) {
	f := newFakeLeader(t)
	_, blocks := f.encode(1)
	n := f.start("a").hold(blocks[:2]...).discard()
	f.judgeDead(func(c *api.Copy) bool { return c.Index < 2 })
	n.hold(blocks[2:]...)
	const later = 7
	tombstones := []*api.Copy{blocks[0].Copy, blocks[2].Copy, blockAt(blocks[3], 5).Copy}
	sweeper := newSweeper(n.Server)
	for stripe := range uint64(stripesPerListing + 2*tombstonesPerPage) {
		sweeper.addSuspects(stripe + 1)
		if stripe > later {
			tombstones = append(tombstones, &api.Copy{Stripe: stripe})
		}
	}
	f.locked(func() {
		f.tombstones = slices.Clone(tombstones)
		f.laterStripes = []uint64{later}
	})
	must(t, errors.Join(newSweeper(n.Server).sweep(t.Context(), true), n.has(3, 2)())) // at level 1

	n.hear(&api.HeartbeatResponse{Level: level.Checked, TrashTimeNanos: int64(time.Hour)})
	must(t, errors.Join(newSweeper(n.Server).sweep(t.Context(), false), n.has(3, 2)())) // with no suspects
	must(t, errors.Join(sweeper.sweep(t.Context(), false), n.has(2, 1)()))
	if _, ok := sweeper.tombstoneResweeps[later]; !ok {
		t.Error("a stripe whose tombstone must wait will not be swept again")
	}
	f.locked(func() {
		if !slices.EqualFunc(f.confirmed, tombstones, func(a, b *api.Copy) bool { return proto.Equal(a, b) }) {
			t.Errorf("%d of %d tombstones were confirmed", len(f.confirmed), len(tombstones))
		}
	})
}

func TestACopyThatCannotBeUnlinkedKeepsItsTombstone(t *testing.T) {
	f := newFakeLeader(t)
	_, blocks := f.encode(1)
	n := f.start("a").hold(blocks[0])
	f.judgeDead(noCopy)
	n.hear(&api.HeartbeatResponse{Level: level.Checked})
	f.locked(func() { f.tombstones = []*api.Copy{blocks[0].Copy} })
	n.disk.SetHook(func(call, _ string) error { return unless(call != "Remove", "the disk refuses") })
	sweeper := newSweeper(n.Server)
	must(t, sweeper.sweep(t.Context(), true))
	f.locked(func() {
		if len(f.confirmed) > 0 || len(sweeper.tombstoneResweeps) != 1 {
			t.Errorf("confirmed %v, and scheduled %v", f.confirmed, sweeper.tombstoneResweeps)
		}
	})
}

func TestEachResweepHasItsOwnWait(t *testing.T) {
	s, now := resweepSchedule{}, time.Now()
	s.add(1, now)
	for wait := minResweepWait; wait < 4*maxResweepWait; wait *= 2 {
		s.add(1, now) // Only a resweep lengthens the wait.
		now = now.Add(min(wait, maxResweepWait))
		if len(s.takeDue(now.Add(-1))) != 0 || len(s.takeDue(now)) != 1 {
			t.Fatalf("it was not due after %s", wait)
		}
		s.add(1, now)
		s.dropFinished()
	}
	s.add(2, now)
	if due := s.takeDue(now.Add(minResweepWait)); !slices.Equal(due, []uint64{2}) {
		t.Errorf("%v are due", due)
	}
	s.dropFinished()
	if len(s) != 1 {
		t.Errorf("%v are still scheduled", s)
	}
}
