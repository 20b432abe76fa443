package admin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/units"
	"github.com/d3store/d3store/internal/network/leader"
)

// defaultNodesTimeout bounds the wait for nodes, unless the caller does.
const defaultNodesTimeout = 5 * time.Minute

// LayoutConditions say when a layout is applied. The zero value is at once.
type LayoutConditions struct {
	// Nodes is how many nodes must be up first.
	Nodes uint
	// Timeout bounds the wait for them; 0 means five minutes.
	Timeout time.Duration
	// IfMissing leaves alone a cluster that has a layout.
	IfMissing bool
}

// ApplyLayout applies a layout once the conditions hold. If they say to leave the cluster
// alone, it returns the layout that the cluster has, and changed is false.
func (c *Connection) ApplyLayout(
	ctx context.Context, request *api.ApplyLayoutRequest, when LayoutConditions,
) (response *api.ApplyLayoutResponse, changed bool, err error) {
	if when.IfMissing || when.Nodes > 0 {
		status, err := c.waitForNodes(ctx, when)
		if err != nil {
			return nil, false, err
		}
		if when.IfMissing && status.Layout != nil {
			// A status leaves out the layout's nodes.
			listed, err := c.Admin.ListLayouts(ctx, &api.ListLayoutsRequest{})
			if at := slices.IndexFunc(listed.GetLayouts(), (*api.Layout).GetCurrent); at >= 0 {
				status.Layout = listed.Layouts[at]
			}
			return &api.ApplyLayoutResponse{Layout: status.Layout}, false, err
		}
	}
	response, err = c.Admin.ApplyLayout(ctx, request)
	return response, true, err
}

// UndoLayout puts back the layout from before the latest change.
func (c *Connection) UndoLayout(ctx context.Context, dryRun bool) (*api.ApplyLayoutResponse, error) {
	response, err := callNewLeader(ctx, c.Admin, c.Admin.UndoLayout, &api.UndoLayoutRequest{DryRun: dryRun})
	return response, explainOldLeader(err, "layout undo")
}

// waitForNodes returns the status once there are enough nodes, or no need for them: a
// cluster that has its layout must be able to start with a node missing.
func (c *Connection) waitForNodes(ctx context.Context, when LayoutConditions) (*api.StatusResponse, error) {
	timeout := cmp.Or(when.Timeout, defaultNodesTimeout)
	began := time.Now()
	for {
		status, err := c.Admin.Status(ctx, &api.StatusRequest{})
		if when.Nodes == 0 || err != nil && !errors.Is(err, leader.ErrUnreachable) {
			return status, err
		}
		if err == nil {
			up := nodesUp(status)
			if up >= when.Nodes || when.IfMissing && status.Layout != nil {
				return status, nil
			}
			err = fmt.Errorf("only %d of %d nodes are up; see `d3ctl status`, and the logs of the others", up, when.Nodes)
		}
		if time.Since(began) >= timeout {
			return nil, fmt.Errorf("after %s: %w", units.FormatDuration(timeout), err)
		}
		if err := pause(ctx, 4*firstPoll); err != nil {
			return nil, err
		}
	}
}

func nodesUp(status *api.StatusResponse) uint {
	var up uint
	for _, node := range status.Nodes {
		if node.State == "up" && node.Alive {
			up++
		}
	}
	return up
}
