//go:build netns

package faults

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"time"

	"github.com/d3store/d3store/api"
)

// heal waits until every block is sound and at home.
func (s *site) heal(l *losses) {
	retryOrFail(s.TB, "the cluster to heal", func(ctx context.Context) error {
		status, err := s.Admin.Status(ctx, &api.StatusRequest{})
		if err != nil {
			return err
		}
		for _, node := range status.Nodes {
			// A call that timed out may have landed after the one that undid it.
			if node.State == "failed" || node.State == "draining" {
				s.restore(node.Id)
			}
			if node.State != "up" || node.Auditing || slices.ContainsFunc(node.Disks, isSick) {
				return fmt.Errorf("not ready: %v", node)
			}
		}
		if status.Surveying || status.Health != "ok" || status.Stripes.Misplaced+status.Repair.Running+status.Repair.Queued > 0 {
			return fmt.Errorf("%s %v; stripes {%v}; %d running, %d queued, %d stuck; %s", status.Summary, status.Warnings,
				status.Stripes, status.Repair.Running, status.Repair.Queued, status.Repair.Stuck, status.Repair.LastError)
		}
		return l.mended(ctx)
	})
}

// expectNoLeak waits until the files on the disks are just those that live stripes name.
//
// A copy that the leader's hints have missed, or that was spared while its block was
// missing, waits minutes or hours for the next sweep. A new leader orders one at
// once, so the leader is restarted whenever the wait grows long.
func (s *site) expectNoLeak() {
	const sweepAfter = 15 * time.Second
	deadline := time.Now().Add(waitTimeout)
	for err := retry(sweepAfter, s.compareFiles); err != nil; err = retry(sweepAfter, s.compareFiles) {
		if time.Now().After(deadline) {
			s.TB.Fatalf("blocks are leaked or lost: %v", err)
		}
		s.TB.Logf("ordering a sweep: %v", err)
		p := s.Leader()
		s.stop(p)
		p.Start()
	}
}

func (s *site) compareFiles(ctx context.Context) error {
	stripes, _, err := s.stripes(ctx)
	if err != nil {
		return err
	}
	named := map[blockCopy]bool{}
	for _, stripe := range stripes {
		for i := range stripe.Blocks {
			named[copyOf(stripe, i)] = true
		}
	}
	var strays []string
	for _, node := range s.Nodes {
		for _, path := range append(node.BlockFiles(), node.Glob("incoming/*")...) {
			c := blockCopy{node.ID, filepath.Base(path)}
			if !named[c] {
				strays = append(strays, c.file+" on "+c.node)
			}
			delete(named, c)
		}
	}
	for c := range named {
		return fmt.Errorf("%d blocks have no file, such as %s on %s", len(named), c.file, c.node)
	}
	if len(strays) > 0 {
		return fmt.Errorf("%d files belong to no live stripe, such as %s", len(strays), strays[0])
	}
	return nil
}

// expectEmpty follows the deletion of every object. It finds stripes that nothing uses.
func (s *site) expectEmpty() {
	retryOrFail(s.TB, "the last stripe to go", func(ctx context.Context) error {
		status, err := s.Admin.Status(ctx, &api.StatusRequest{})
		if err == nil && (status.Objects != 0 || status.ObjectBytes != 0 || status.StripeBytes != 0 || status.DeadBytes != 0 || status.Stripes.Total != 0) {
			err = errors.New(status.String())
		}
		return err
	})
	s.expectNoLeak()
}
