package meta

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/internal/base/level"
	"github.com/d3store/d3store/internal/base/pause"
	"github.com/d3store/d3store/internal/network/upgrade"
	"github.com/d3store/d3store/pkg/meta/internal/raftgroup"
	"github.com/d3store/d3store/pkg/meta/internal/record"
	"github.com/d3store/d3store/pkg/meta/internal/state"
)

// checkServerLevel refuses a server of a release that lacks the cluster's level.
func checkServerLevel(program, id string, supported uint32, clusterConfig *state.ClusterConfig) error {
	if supported >= clusterConfig.Level {
		return nil
	}
	return fault.Refused("the cluster is at level %d, and %s %q supports only level %d; upgrade it", clusterConfig.Level, program, id, supported)
}

// foundingLevel returns the level of a new cluster: the newest, unless a member that
// answers is older, or is about to restore an older backup.
func (s *Server) foundingLevel(ctx context.Context, g *raftgroup.Group) uint32 {
	lowest := level.Newest
	for _, described := range s.describeAll(ctx, addressesOf(g.Members())) {
		if described != nil {
			lowest = min(lowest, level.Stated(described.Level))
		}
		if described.GetBackupLevel() != 0 {
			lowest = min(lowest, described.BackupLevel)
		}
	}
	return lowest
}

func (s adminService) GetUpgrade(ctx context.Context, _ *api.GetUpgradeRequest) (*api.GetUpgradeResponse, error) {
	t, err := s.leading()
	if err != nil {
		return nil, err
	}
	surveyed, err := t.surveyUpgrade(ctx)
	return &api.GetUpgradeResponse{Upgrade: surveyed}, err
}

func (t *term) surveyUpgrade(ctx context.Context) (*api.Upgrade, error) {
	surveyed := upgrade.Survey(ctx, t.pool, t.group.Members(), slices.Collect(maps.Values(t.db.ClusterConfig().Nodes)))
	err := t.group.Read(ctx, func(tx *state.Tx) error {
		surveyed.Level = tx.Level
		surveyed.Migrating = tx.Migrating
		return nil
	})
	// An unreachable server is taken for level 1, but none that is below the cluster's level can return.
	surveyed.Supported = max(surveyed.Supported, surveyed.Level)
	return surveyed, err
}

func (s adminService) FinishUpgrade(ctx context.Context, _ *api.FinishUpgradeRequest) (*api.FinishUpgradeResponse, error) {
	t, err := s.leading()
	if err != nil {
		return nil, err
	}
	// No older member may be added between the survey and the change.
	s.membership.Lock()
	defer s.membership.Unlock()
	surveyed, err := t.surveyUpgrade(ctx)
	if err != nil || surveyed.Level == level.Newest {
		return &api.FinishUpgradeResponse{Upgrade: surveyed}, err
	}
	if err := upgrade.CheckReady(surveyed); err != nil {
		return nil, err
	}
	next := surveyed.Level + 1
	command := &record.Command{Format: next, Change: &record.Command_RaiseLevel{RaiseLevel: &record.RaiseLevel{Level: next}}}
	if err := t.Propose(ctx, command, nil); err != nil {
		return nil, err
	}
	clusterConfig := s.db.ClusterConfig()
	s.log.Info("the cluster's level is raised", "level", clusterConfig.Level)
	surveyed.Level = clusterConfig.Level
	surveyed.Migrating = clusterConfig.Migrating
	return &api.FinishUpgradeResponse{Upgrade: surveyed}, nil
}

// migrate rewrites the database for its level, a step at a time. How far it has come is
// in the state, so a new leader carries on.
func (t *term) migrate(ctx context.Context) {
	for rest := backgroundEvery; pause.For(ctx, rest); {
		rest = backgroundEvery
		if !t.db.ClusterConfig().Migrating {
			continue
		}
		began := time.Now()
		if err := t.Propose(ctx, &record.Command{Change: &record.Command_Migrate{Migrate: &record.Migrate{}}}, nil); err != nil {
			continue
		}
		// Resting as long as the step took leaves clients half of the log.
		rest = min(time.Since(began), backgroundEvery)
		if !t.db.ClusterConfig().Migrating {
			t.log.Info("the metadata is rewritten for its level")
		}
	}
}
