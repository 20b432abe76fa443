package admin

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/d3store/d3store/api"
)

// SetMaintenance puts nodes and racks in maintenance for so long, or with 0 takes them out.
// It returns the nodes that the names stand for.
func (c *Connection) SetMaintenance(ctx context.Context, names []string, length time.Duration) ([]string, error) {
	request := &api.SetMaintenanceRequest{Names: names, LengthNanos: int64(length)}
	response, err := callNewLeader(ctx, c.Admin, c.Admin.SetMaintenance, request)
	return response.GetNodes(), explainOldLeader(err, "maintenance")
}

// CanStop asks whether the cluster would go on without some nodes, racks and metaservers.
func (c *Connection) CanStop(ctx context.Context, names []string) (*api.CanStopResponse, error) {
	response, err := callNewLeader(ctx, c.Admin, c.Admin.CanStop, &api.CanStopRequest{Names: names})
	if errors.Is(err, ErrOldLeader) {
		return nil, fmt.Errorf("%w, and cannot answer can-stop; until the metaservers are upgraded, "+
			"stop one machine at a time, and only while `d3ctl status` shows the health as ok", err)
	}
	return response, err
}

// MoveNode puts a node in another rack, and returns what that sets moving.
func (c *Connection) MoveNode(ctx context.Context, request *api.MoveNodeRequest) (*api.Movement, error) {
	response, err := callNewLeader(ctx, c.Admin, c.Admin.MoveNode, request)
	return response.GetMovement(), explainOldLeader(err, "move-node")
}
