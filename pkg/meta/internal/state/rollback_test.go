package state

import (
	"testing"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/level"
	"github.com/d3store/d3store/pkg/meta/internal/record"
)

func (r *rig) latestID() uint64 { return read(r, (*Tx).LatestID) }

func (r *rig) expectRolledBack(why string, want bool, seen ...uint64) {
	r.Helper()
	if got := read(r, func(tx *Tx) bool { return tx.RolledBack(seen) }); got != want {
		r.Errorf("%s: rolled back is %v", why, got)
	}
}

func TestWhichReportsShowARollback(t *testing.T) {
	r := newRig(t)
	r.put("k")
	latest := r.latestID()
	other := latest + 1<<counterBits
	r.expectRolledBack("a new node", false)
	r.expectRolledBack("a node that is behind", false, latest-1)
	r.expectRolledBack("a node that is level", false, latest)
	r.expectRolledBack("a later id", true, latest+1)
	r.expectRolledBack("a later incarnation", true, latest, other)
	r.expectRolledBack("only an unknown incarnation", true, other)

	restored := r.restore(r.snapshot())
	restored.expectRolledBack("ids issued after the backup", false, latest+100)
	restored.expectRolledBack("an earlier restore of the same backup", false, latest+100, other)
	restored.do(&api.ThawRequest{}, nil)
	restored.expectRolledBack("a node that was away during the restore", false, latest+100)
	restored.expectRolledBack("a rollback after the restore", true, latest+100, restored.latestID()+1)
}

func TestARollbackIsTreatedLikeARestoreOnce(t *testing.T) {
	r := newRig(t)
	open := r.write("open")
	seen := []uint64{r.latestID() + 10}
	r.refused(&record.NoticeRollback{SeenIds: seen, Incarnation: incarnationOf(seen[0])}, api.Reason_REASON_CONFLICT)
	r.do(&record.NoticeRollback{SeenIds: seen, Incarnation: 8}, nil)
	r.do(&record.NoticeRollback{SeenIds: seen, Incarnation: 9}, nil)
	r.refused(open, api.Reason_REASON_LEASE_CLOSED)
	if id := r.put("k").Id; incarnationOf(id) != 8 || !r.db.ClusterConfig().Frozen {
		t.Errorf("the next stripe is %x, and frozen is %v", id, r.db.ClusterConfig().Frozen)
	}
	r.verdict("written before the rollback", "n0", &api.Copy{Stripe: seen[0]}, keep)
	r.checkInvariants()
}

func TestLevelOneNoticesNoRollback(t *testing.T) {
	r := newRigAt(t, level.First)
	r.expectRolledBack("a later id", false, r.latestID()+1)
}
