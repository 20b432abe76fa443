package admin

import (
	"context"
	"time"

	"github.com/d3store/d3store/api"
)

// IsBusy reports whether any repair or migration is running or queued.
func IsBusy(r *api.RepairStatus) bool { return r.GetRunning()+r.GetQueued() > 0 }

// surveyTimeout is how long CountedStatus waits for a new leader to finish counting.
const surveyTimeout = 2 * time.Second

// CountedStatus returns the cluster's status once the leader has counted its stripes. If
// that takes too long, the status has Surveying set, and its counts are lower bounds.
func (c *Connection) CountedStatus(ctx context.Context) (*api.StatusResponse, error) {
	began := time.Now()
	for {
		status, err := c.Admin.Status(ctx, &api.StatusRequest{})
		if err != nil || !status.Surveying || time.Since(began) > surveyTimeout {
			return status, err
		}
		if err := pause(ctx, firstPoll); err != nil {
			return nil, err
		}
	}
}
