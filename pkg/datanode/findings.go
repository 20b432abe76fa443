package datanode

import (
	"context"
	"errors"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/pkg/datanode/internal/store"
)

// maxFindings bounds the findings that wait to be reported, and those in one report.
const maxFindings = 1000

// isDamage reports whether an error means that the copy is bad or absent. Any other error
// may pass by itself.
func isDamage(err error) bool { return errors.Is(err, store.ErrBad) || errors.Is(err, store.ErrAbsent) }

// reportIfDamaged queues a finding for the leader if err shows that a copy is damaged. The
// leader ignores a finding that disagrees with the stripe's record, so a caller's mistake
// or stale record cannot have a good copy marked bad.
func (s *Server) reportIfDamaged(block *api.Expected, err error) {
	if !isDamage(err) {
		return
	}
	select {
	case s.findings <- s.newFinding(block, err):
	default: // The queue is full. The next read or scrub finds the damage again.
	}
}

// newFinding describes damage for the leader. It also counts and logs a bad copy, though
// not an absent one.
func (s *Server) newFinding(block *api.Expected, damage error) *api.Finding {
	if errors.Is(damage, store.ErrBad) {
		s.badBlocks.Add(1)
		s.log.Warn("found a bad block", "error", damage)
	}
	return &api.Finding{Expected: block, Problem: damage.Error()}
}

// runFindingReports sends the queued findings to the leader, in batches.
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

// report sends findings to the leader, if there are any. A finding with no problem says
// that a copy which is marked bad is good.
func (s *Server) report(ctx context.Context, findings []*api.Finding) error {
	if len(findings) == 0 {
		return nil
	}
	_, err := s.fleet.Report(ctx, &api.ReportRequest{Caller: s.caller, Findings: findings})
	return err
}
