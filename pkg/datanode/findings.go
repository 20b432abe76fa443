package datanode

import (
	"context"
	"errors"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/pkg/datanode/internal/store"
)

const maxFindings = 1000

// isDamage reports an error that is the copy's fault, not the moment's.
func isDamage(err error) bool { return errors.Is(err, store.ErrBad) || errors.Is(err, store.ErrAbsent) }

// reportIfDamaged has a copy repaired if err shows that it is damaged, and returns err.
// The leader ignores a finding that disagrees with the stripe record, so a
// caller's mistake or stale record cannot condemn a good block.
func (s *Server) reportIfDamaged(block *api.Expected, err error) error {
	if !isDamage(err) {
		return err
	}
	select {
	case s.findings <- s.newFinding(block, err):
	default: // The next read or scrub finds it again.
	}
	return err
}

func (s *Server) newFinding(block *api.Expected, damage error) *api.Finding {
	if errors.Is(damage, store.ErrBad) {
		s.badBlocks.Add(1)
		s.log.Warn("found a bad block", "error", damage)
	}
	return &api.Finding{Expected: block, Problem: damage.Error()}
}

func (s *Server) runFindingReports(ctx context.Context) {
	for {
		var batch []*api.Finding
		select {
		case <-ctx.Done():
			return
		case finding := <-s.findings:
			batch = append(batch, finding)
		}
		for len(s.findings) > 0 && len(batch) < maxFindings {
			batch = append(batch, <-s.findings)
		}
		if err := s.report(ctx, batch); err != nil && ctx.Err() == nil {
			s.log.Warn("could not report bad blocks", "count", len(batch), "error", err)
		}
	}
}

func (s *Server) report(ctx context.Context, findings []*api.Finding) error {
	if len(findings) == 0 {
		return nil
	}
	_, err := s.fleet.Report(ctx, &api.ReportRequest{Caller: s.caller, Findings: findings})
	return err
}
