package admin

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/units"
)

// Goal is a state of the cluster to wait for.
type Goal struct {
	// Label names the work in one word, for a progress bar.
	Label string
	// named are the nodes that the verb was given.
	named []string
	// counter picks the work that the verb reports, and before is its value when
	// the verb took effect.
	counter func(*api.RepairStatus) *api.Work
	before  *api.Work
	began   time.Time
	// check reports whether the goal is reached. Its error means that the goal cannot be
	// reached without the operator.
	check func(*api.StatusResponse) (reached bool, stuck error)
}

// MigrationGoal is the goal of sending every block home. before is the count of moved
// blocks that the cluster answered the change with.
func MigrationGoal(before *api.Work, named []string) Goal {
	return Goal{
		Label:   "move",
		named:   named,
		counter: (*api.RepairStatus).GetMoved,
		before:  before,
		began:   time.Now(),
		check:   isMigrated,
	}
}

// isMigrated is the check of a migration. Stripes may stay off their slots for a failed
// node, which the operator knows of, but not for one that is supposed to be in service.
func isMigrated(status *api.StatusResponse) (bool, error) {
	if IsBusy(status.Repair) {
		return false, nil
	}
	misplaced := status.Stripes.GetMisplaced()
	obstacles := unwritable(status)
	if misplaced > 0 && obstacles != "" {
		return false, fmt.Errorf("%s cannot go home while %s; they will move once that is put right",
			units.FormatCount(misplaced, "stripe"), obstacles)
	}
	return true, nil
}

// unwritable says which nodes of the layout are in service but can take no block.
func unwritable(status *api.StatusResponse) string {
	var obstacles []string
	for _, node := range status.Nodes {
		switch {
		case !node.InLayout:
		case node.State == "down":
			obstacles = append(obstacles, node.Id+" is down")
		case node.State == "up" && node.Full:
			obstacles = append(obstacles, node.Id+" is full")
		}
	}
	return strings.Join(obstacles, " and ")
}

// blocksOn counts the blocks that the named nodes hold.
func blocksOn(status *api.StatusResponse, ids []string) (blocks int64) {
	for _, node := range status.Nodes {
		if slices.Contains(ids, node.Id) {
			blocks += node.Blocks
		}
	}
	return blocks
}

// FailNodes marks nodes as failed, and returns the goal of having their blocks rebuilt.
func (c *Connection) FailNodes(ctx context.Context, ids []string, force bool) (Goal, error) {
	// The clock starts first, since repair may begin before the answer arrives.
	began := time.Now()
	response, err := c.Admin.FailNodes(ctx, &api.FailNodesRequest{Ids: ids, Force: force})
	if err != nil {
		return Goal{}, err
	}
	return Goal{
		Label:   "rebuild",
		named:   ids,
		counter: (*api.RepairStatus).GetRebuilt,
		before:  response.GetRebuilt(),
		began:   began,
		check:   func(status *api.StatusResponse) (bool, error) { return isRebuilt(status, ids) },
	}, nil
}

func isRebuilt(status *api.StatusResponse, ids []string) (bool, error) {
	left := blocksOn(status, ids)
	if left > 0 && !IsBusy(status.Repair) && status.Repair.GetStuck() > 0 {
		return false, fmt.Errorf("%s of %s cannot be rebuilt yet", units.FormatCount(left, "block"), strings.Join(ids, ", "))
	}
	return left == 0, nil
}

// DrainGoal is the goal of emptying a draining node. before is as for MigrationGoal.
func DrainGoal(before *api.Work, id string) Goal {
	return Goal{
		Label:   "drain",
		named:   []string{id},
		counter: (*api.RepairStatus).GetMoved,
		before:  before,
		began:   time.Now(),
		check:   func(status *api.StatusResponse) (bool, error) { return isDrained(status, id) },
	}
}

func isDrained(status *api.StatusResponse, id string) (bool, error) {
	i := slices.IndexFunc(status.Nodes, func(node *api.NodeStatus) bool { return node.Id == id })
	if i < 0 {
		return true, nil // Only an empty node can have been removed.
	}
	node := status.Nodes[i]
	switch {
	case node.Drained:
		// The new layout may move a few blocks between other nodes too, and the
		// report should match --dry-run.
		return !IsBusy(status.Repair) || status.Repair.GetPaused(), nil
	case node.State != "draining":
		return false, fmt.Errorf("%s is no longer draining: it is %s", id, node.State)
	case node.Blocks > 0 && !IsBusy(status.Repair) && status.Repair.GetStuck() > 0:
		return false, fmt.Errorf("%s of %s cannot be moved yet", units.FormatCount(node.Blocks, "block"), id)
	}
	return false, nil
}
