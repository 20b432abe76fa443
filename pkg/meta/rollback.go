package meta

import (
	"context"
	"sync"
	"time"

	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/internal/base/level"
	"github.com/d3store/d3store/pkg/meta/internal/record"
	"github.com/d3store/d3store/pkg/meta/internal/state"
)

const (
	// reportWait covers a datanode's pause before it dials again, and a heartbeat.
	reportWait = 4 * time.Second
	maxSeenIDs = 1000
)

// noteLeader returns when this process first knew of a leader, which may be now.
func (s *Server) noteLeader() time.Time {
	s.firstLeader.CompareAndSwap(nil, new(time.Now()))
	return *s.firstLeader.Load()
}

// firstReports holds a leader back after a cold start, until the nodes have said which
// ids they have seen. If its directory was rolled back, it would issue those again.
// A member that has known a leader for a while does not wait: the nodes reported to that.
type firstReports struct {
	over context.Context
	end  context.CancelFunc

	mu      sync.Mutex
	awaited map[string]bool
}

func newFirstReports(term context.Context, clusterConfig *state.ClusterConfig, firstLeader time.Time) *firstReports {
	r := &firstReports{awaited: map[string]bool{}}
	r.over, r.end = context.WithDeadline(term, firstLeader.Add(reportWait))
	for id, node := range clusterConfig.Nodes {
		if !node.Down {
			r.awaited[id] = true
		}
	}
	// At level 1 a rollback cannot be acted on.
	if len(r.awaited) == 0 || clusterConfig.Level < level.Checked {
		r.end()
	}
	return r
}

func (r *firstReports) heardFrom(node string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.awaited, node)
	if len(r.awaited) == 0 {
		r.end()
	}
}

func (r *firstReports) complete() bool { return r.over.Err() != nil }

func (r *firstReports) wait(ctx context.Context) error {
	select {
	case <-r.over.Done():
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// checkSeenIDs compares the ids that a node has seen with the leader's state. If the node has
// seen a later state, the cluster goes on as after a restore.
func (t *term) checkSeenIDs(ctx context.Context, node string, seen []uint64) error {
	if len(seen) > maxSeenIDs {
		return fault.Invalid("%d ids in one report; the limit is %d", len(seen), maxSeenIDs)
	}
	var rolledBack bool
	if err := t.db.View(func(tx *state.Tx) error {
		rolledBack = tx.RolledBack(seen)
		return nil
	}); err != nil {
		return err
	}
	if rolledBack {
		if err := t.noticeRollback(ctx, node, seen); err != nil {
			return err
		}
	}
	t.reports.heardFrom(node)
	return nil
}

// noticeRollback commits that the state has gone back in time. It fails on a leader that is
// behind only because it has been deposed.
func (t *term) noticeRollback(ctx context.Context, node string, seen []uint64) error {
	notice := &record.NoticeRollback{SeenIds: seen, Incarnation: state.NewIncarnation()}
	if err := t.proposeAtOnce(ctx, &record.Command{Change: &record.Command_NoticeRollback{NoticeRollback: notice}}, nil); err != nil {
		return err
	}
	return t.db.View(func(tx *state.Tx) error {
		// Of the nodes that report it at once, only the first changes the state.
		if tx.Cluster().Incarnation == notice.Incarnation {
			t.log.Error(rollbackWarning, "node", node)
		}
		return nil
	})
}
