package admin

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/level"
	"github.com/d3store/d3store/internal/base/units"
	"github.com/d3store/d3store/internal/network/leader"
	"github.com/d3store/d3store/internal/network/upgrade"
)

// rewriteTimeout is how long `upgrade finish` watches the database being rewritten.
const rewriteTimeout = time.Hour

// UpgradeStatus returns how far an upgrade has come, under a leader of any release.
func (c *Connection) UpgradeStatus(ctx context.Context) (*api.Upgrade, error) {
	response, err := callNewLeader(ctx, c.Admin, c.Admin.GetUpgrade, &api.GetUpgradeRequest{})
	if errors.Is(err, ErrOldLeader) {
		return c.surveyServers(ctx)
	}
	return response.GetUpgrade(), err
}

// FinishUpgrade raises the cluster's level. It does not wait for the metadata to be rewritten.
func (c *Connection) FinishUpgrade(ctx context.Context) (*api.Upgrade, error) {
	response, err := callNewLeader(ctx, c.Admin, c.Admin.FinishUpgrade, &api.FinishUpgradeRequest{})
	if errors.Is(err, ErrOldLeader) {
		return nil, c.refuseFinish(ctx)
	}
	return response.GetUpgrade(), err
}

// surveyServers asks the servers for their levels, as a leader of the first release cannot.
func (c *Connection) surveyServers(ctx context.Context) (*api.Upgrade, error) {
	members, err := c.Admin.ListMembers(ctx, &api.ListMembersRequest{})
	if err != nil {
		return nil, err
	}
	nodes, err := api.NewFleetClient(c.Leader).ListNodes(ctx, &api.ListNodesRequest{})
	if err != nil {
		return nil, err
	}
	u := upgrade.Survey(ctx, c.Pool, members.Members, nodes.Nodes)
	u.Level = level.First
	return u, ctx.Err()
}

// refuseFinish returns the error that a leader of the first release cannot give.
func (c *Connection) refuseFinish(ctx context.Context) error {
	u, err := c.surveyServers(ctx)
	if err != nil {
		return err
	}
	if err := upgrade.CheckReady(u); err != nil {
		return err
	}
	return errors.New("the leader was upgraded just now; run `d3ctl upgrade finish` again")
}

// WaitForRewrite polls until the database has been rewritten. It outlasts a change of leader.
func (c *Connection) WaitForRewrite(ctx context.Context) (*api.Upgrade, error) {
	const resume = "the rewrite goes on by itself, and `d3ctl upgrade finish` waits for it again"
	began := time.Now()
	lastAnswer := began
	for {
		response, err := callNewLeader(ctx, c.Admin, c.Admin.GetUpgrade, &api.GetUpgradeRequest{})
		switch {
		case err == nil && !response.Upgrade.GetMigrating():
			return response.Upgrade, nil
		case err == nil:
			lastAnswer = time.Now()
		case !errors.Is(err, leader.ErrUnreachable) || time.Since(lastAnswer) > leaderTimeout:
			return nil, fmt.Errorf("%w; once there is a leader, %s", err, resume)
		}
		if time.Since(began) > rewriteTimeout {
			return nil, fmt.Errorf("not done after %s; %s", units.FormatDuration(rewriteTimeout), resume)
		}
		if err := pause(ctx, min(max(firstPoll, time.Since(began)/10), slowestPoll)); err != nil {
			return nil, err
		}
	}
}
