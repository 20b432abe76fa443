package meta

import (
	"context"
	"fmt"
	"maps"
	"net"
	"slices"
	"time"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/internal/base/level"
	"github.com/d3store/d3store/internal/base/natural"
	"github.com/d3store/d3store/internal/base/stripeinfo"
	"github.com/d3store/d3store/pkg/meta/internal/heal"
	"github.com/d3store/d3store/pkg/meta/internal/record"
	"github.com/d3store/d3store/pkg/meta/internal/state"
)

// maxMaintenance bounds how long blocks can be left unrepaired by one command.
const maxMaintenance = 30 * 24 * time.Hour

func (s adminService) SetMaintenance(ctx context.Context, request *api.SetMaintenanceRequest) (*api.SetMaintenanceResponse, error) {
	if len(request.Names) == 0 || request.LengthNanos < 0 || time.Duration(request.LengthNanos) > maxMaintenance {
		return nil, fault.Invalid("name at least one node or rack, and a time of at most 30 days")
	}
	response := &api.SetMaintenanceResponse{}
	if err := s.read(ctx, func(tx *state.Tx) (err error) {
		if err := level.Require("maintenance", level.Checked, tx.Level); err != nil {
			return err
		}
		response.Nodes, err = nodesNamed(tx.ClusterConfig, request.Names, nil)
		return err
	}); err != nil {
		return nil, err
	}
	change := &api.SetMaintenanceRequest{Names: response.Nodes, LengthNanos: request.LengthNanos}
	return response, s.propose(ctx, &record.Command{Change: &record.Command_Maintenance{Maintenance: change}}, nil)
}

// nodesNamed returns the nodes whose id or rack is among the names. It refuses a name that
// stands for no node and none of the members.
func nodesNamed(clusterConfig *state.ClusterConfig, names []string, members []*api.MetaserverStatus) ([]string, error) {
	known := map[string]bool{}
	for _, member := range members {
		known[member.Id] = true
	}
	var nodes []string
	for id, node := range clusterConfig.Nodes {
		known[id] = true
		known[node.Rack] = true
		if slices.Contains(names, id) || slices.Contains(names, node.Rack) {
			nodes = append(nodes, id)
		}
	}
	for _, name := range names {
		if !known[name] {
			return nil, fault.Errorf(api.Reason_REASON_NO_NODE, "there is no node or rack %.80q; `d3ctl status` lists them", name)
		}
	}
	slices.SortFunc(nodes, natural.Compare)
	return nodes, nil
}

func (s adminService) CanStop(ctx context.Context, request *api.CanStopRequest) (*api.CanStopResponse, error) {
	if len(request.Names) == 0 {
		return nil, fault.Invalid("name at least one node, rack or metaserver")
	}
	t, err := s.leading()
	if err != nil {
		return nil, err
	}
	report, err := t.report(ctx)
	if err != nil {
		return nil, err
	}
	// The members are asked afresh, since one may have stopped within the last second.
	members := t.askMembers(ctx).statuses
	response := &api.CanStopResponse{}
	return response, s.read(ctx, func(tx *state.Tx) (err error) {
		response.Nodes, err = nodesNamed(tx.ClusterConfig, request.Names, members)
		if err != nil {
			return err
		}
		response.Metaservers = membersStopped(tx.ClusterConfig, members, request.Names, response.Nodes)
		if !surelyReadableWithout(tx.ClusterConfig, report, response.Nodes) {
			if stripe, _ := unreadableWithout(tx, t.Conditions(), response.Nodes); stripe != nil {
				response.Reasons = append(response.Reasons, fmt.Sprintf(
					"Some data would be unreadable, such as stripe %s of %s.", stripeinfo.FormatID(stripe.Id), stripe.Code))
			}
		}
		if err := checkWritable(tx.ClusterConfig, t.Conditions(), response.Nodes); err != nil && tx.Current != nil {
			response.Reasons = append(response.Reasons, fmt.Sprintf("Writes would be refused: %s.", fault.Text(err)))
		}
		if running := runningMembers(members, response.Metaservers); 2*running <= len(members) {
			response.Reasons = append(response.Reasons, fmt.Sprintf(
				"Only %d of %s would be working, which is no majority.", running, plural(int64(len(members)), "metaserver")))
		}
		return nil
	})
}

// membersStopped returns the metaservers that stop with some nodes: those that are named, that
// have a stopping node's id, or that are on a host whose nodes all stop.
func membersStopped(clusterConfig *state.ClusterConfig, members []*api.MetaserverStatus, names, nodes []string) (stopped []string) {
	hostStops := map[string]bool{}
	for id, node := range clusterConfig.Nodes {
		host := hostOf(node.Address)
		stopsSoFar, seen := hostStops[host]
		hostStops[host] = slices.Contains(nodes, id) && (stopsSoFar || !seen)
	}
	for _, member := range members {
		if slices.Contains(names, member.Id) || slices.Contains(nodes, member.Id) || hostStops[hostOf(member.Address)] {
			stopped = append(stopped, member.Id)
		}
	}
	return stopped
}

func hostOf(address string) string {
	host, _, _ := net.SplitHostPort(address) // Every server's address has a port.
	return host
}

// surelyReadableWithout reports whether all data is readable without some nodes, as far as that
// can be told with no stripe read: every stripe is whole, and they are few or share a rack.
func surelyReadableWithout(clusterConfig *state.ClusterConfig, report heal.Report, nodes []string) bool {
	if report.Surveying || report.Stripes.Degraded > 0 {
		return false
	}
	racks := map[string]bool{}
	for _, id := range nodes {
		racks[clusterConfig.Nodes[id].GetRack()] = true
	}
	oneRack := len(racks) == 1 && report.OverRackLimit == 0
	return !slices.ContainsFunc(slices.Collect(maps.Values(clusterConfig.Layouts)), func(layout *state.Layout) bool {
		survives := len(nodes) <= layout.Code().Tolerance() || oneRack && layout.SurvivesRack()
		return !survives
	})
}

// unreadableWithout returns a live stripe that could not be read without some nodes, and the
// one of them on which it was found. The stripe is nil if there is none.
func unreadableWithout(tx *state.Tx, conditions *heal.Conditions, nodes []string) (stripe *api.Stripe, node string) {
	for _, id := range nodes {
		for stripe := range tx.StripesOn(id, 0) {
			missing := tx.Missing(stripe) | conditions.BlocksOn(stripe, api.DiskState_DISK_STATE_HUNG)
			for i, block := range stripe.Blocks {
				if slices.Contains(nodes, block.Node) {
					missing = missing.With(i)
				}
			}
			if stripe.State == api.StripeState_STRIPE_STATE_LIVE && !tx.Layouts[stripe.Code].Code().Recoverable(missing) {
				return stripe, id
			}
		}
	}
	return nil, ""
}
