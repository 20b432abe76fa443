package datanode

import (
	"slices"
	"testing"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/level"
	"github.com/d3store/d3store/internal/base/stripeinfo"
	"github.com/d3store/d3store/internal/testkit/await"
	"github.com/d3store/d3store/pkg/datanode/internal/store"
)

func idOf(incarnation, counter uint64) uint64 { return incarnation<<44 | counter }

func TestOnlyTheLeaderAddsAnIncarnation(t *testing.T) {
	var seen seenIDs
	for _, id := range []uint64{0, idOf(9, 5), idOf(2, 7), idOf(9, 6), idOf(2, 3), 0} {
		seen.noteLatest(id)
	}
	seen.noteStored(store.Name{Stripe: idOf(4, 50), Epoch: idOf(2, 8)})
	seen.noteStored(store.Name{Stripe: idOf(9, 1)})
	if got := seen.list().IDs; !slices.Equal(got, []uint64{idOf(9, 6), idOf(2, 8)}) {
		t.Errorf("got %x", got)
	}
	for i := range uint64(maxIncarnations - 1) {
		seen.noteLatest(idOf(100+i, 1))
	}
	if got := seen.list().IDs; len(got) != maxIncarnations || got[0] != idOf(2, 8) {
		t.Errorf("got %x", got)
	}
}

func TestSeenIDsAreReportedAndKeptFromLevelTwo(t *testing.T) {
	f := newFakeLeader(t)
	f.judgeDead(noCopy)
	wantRegistered := func(want ...uint64) {
		t.Helper()
		f.locked(func() {
			if !slices.Equal(f.registeredIDs, want) {
				t.Errorf("it registered with %x, not %x", f.registeredIDs, want)
			}
		})
	}
	restart := func(n *node) *node {
		must(t, n.Close())
		return f.startOn("a", n.disk.AfterPowerCut(false))
	}
	f.locked(func() { f.orders = &api.HeartbeatResponse{Level: level.First, LatestId: idOf(3, 10)} })
	n := restart(f.start("a"))
	wantRegistered()

	n.hear(&api.HeartbeatResponse{Level: level.Checked, LatestId: idOf(3, 10)})
	_, blocks := f.encode(idOf(3, 11))
	n.hold(blocks[0])
	await.NoError(t, func() (err error) {
		f.locked(func() {
			err = unless(slices.Equal(f.beat.SeenIds, []uint64{idOf(3, 11)}), "it reports %x", f.beat.SeenIds)
		})
		return err
	})
	await.NoError(t, func() error {
		return unless(slices.Equal(n.store.SeenIDs().IDs, []uint64{idOf(3, 11)}), "it has saved %x", n.store.SeenIDs().IDs)
	})

	reused := blockAt(blocks[0], idOf(3, 12))
	must(t, n.rebuild(&api.RebuildRequest{Root: over("a", stripeinfo.Single("a", blocks[0].Expected)), Keeps: []*api.Expected{reused}}))
	restart(n)
	wantRegistered(idOf(3, 12))
}
