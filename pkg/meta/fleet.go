package meta

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/internal/base/stripeinfo"
	"github.com/d3store/d3store/internal/base/validate"
	"github.com/d3store/d3store/internal/network/leader"
	"github.com/d3store/d3store/pkg/meta/internal/record"
	"github.com/d3store/d3store/pkg/meta/internal/state"
)

const (
	probeTimeout = time.Second
	maxBatch     = 10_000
)

type fleetService struct {
	api.UnimplementedFleetServer
	*Server
}

func (s fleetService) Register(ctx context.Context, request *api.RegisterRequest) (*api.RegisterResponse, error) {
	node := request.Node
	if err := cmp.Or(validate.Label("node id", node.GetId()), validate.Label("rack", node.GetRack())); err != nil {
		return nil, err
	}
	t, err := s.leading()
	if err != nil {
		return nil, err
	}
	var clusterConfig *state.ClusterConfig
	var mountPoints map[string]string
	if err := s.read(ctx, func(tx *state.Tx) error {
		clusterConfig = tx.ClusterConfig
		mountPoints = tx.MountPoints(node.Id)
		return cmp.Or(checkCluster(clusterConfig, request.Cluster), tx.CheckJoin(node),
			checkServerLevel("datanode", node.Id, leader.CallerLevel(ctx), clusterConfig))
	}); err != nil {
		return nil, err
	}
	known := clusterConfig.Nodes[node.Id]
	anotherProcess := known != nil && known.Instance != node.Instance && known.Address != node.Address
	if anotherProcess && s.stillRuns(ctx, known) {
		return nil, fault.Refused("node id %q is in use by the datanode at %s; give this one another --id, or stop that one", node.Id, known.Address)
	}
	if err := t.checkSeenIDs(ctx, node.Id, request.SeenIds); err != nil {
		return nil, err
	}
	if len(node.Disks) > 0 {
		t.noteRegistration(node.Id)
		if err := t.proposeAtOnce(ctx, &record.Command{Change: &record.Command_Register{Register: node}}, nil); err != nil {
			return nil, err
		}
	}
	return &api.RegisterResponse{Cluster: clusterConfig.ClusterID, MountPoints: mountPoints}, nil
}

// checkCluster returns an error if a node's directories belong to another cluster. That is not
// REFUSED, which would stop a running datanode: the metaservers may be new ones that are about
// to be restored.
func checkCluster(clusterConfig *state.ClusterConfig, cluster string) error {
	if cluster != "" && cluster != clusterConfig.ClusterID {
		return fault.Invalid("its directories belong to cluster %.32s, but these metaservers run cluster %s; "+
			"fix --meta or --dir, or restore the metaservers from a backup", cluster, clusterConfig.ClusterID)
	}
	return nil
}

// stillRuns reports whether the registered run of a node still answers. It asks the process
// itself, so that a node restarted at a new address need not wait to be marked down.
func (s *Server) stillRuns(ctx context.Context, node *api.Node) bool {
	conn, err := s.pool.Conn(node.Address)
	if err != nil {
		return false
	}
	ctx, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	response, err := api.NewDatanodeClient(conn).Identify(ctx, &api.IdentifyRequest{})
	return err == nil && response.Node == node.Id && response.Instance == node.Instance
}

// callerOf returns the node that makes a call. One that lacks the cluster's level is
// sent to register again, where it learns why it is refused.
func callerOf(ctx context.Context, clusterConfig *state.ClusterConfig, caller *api.Caller) (*api.Node, error) {
	node := clusterConfig.Nodes[caller.GetNode()]
	if node == nil || node.Instance != caller.Instance || caller.Cluster != clusterConfig.ClusterID || leader.CallerLevel(ctx) < clusterConfig.Level {
		return nil, fault.Errorf(api.Reason_REASON_UNREGISTERED, "this run of node %.80q is not registered", caller.GetNode())
	}
	return node, nil
}

func (s fleetService) Heartbeat(ctx context.Context, request *api.HeartbeatRequest) (*api.HeartbeatResponse, error) {
	t, err := s.leading()
	if err != nil {
		return nil, err
	}
	node, err := callerOf(ctx, s.db.ClusterConfig(), request.Caller)
	if err != nil {
		return nil, err
	}
	if err := t.checkSeenIDs(ctx, node.Id, request.SeenIds); err != nil {
		return nil, err
	}
	response := &api.HeartbeatResponse{}
	var mountPoints *record.MountPoints
	if err := s.db.View(func(tx *state.Tx) (err error) {
		node, err = callerOf(ctx, tx.ClusterConfig, request.Caller)
		if err != nil {
			return err
		}
		use := tx.NodeUse(node.Id)
		response.Blocks = use.Blocks
		response.Bytes = use.Bytes
		response.NodesVersion = tx.Revision
		response.Audit = node.Audit
		response.ScrubEveryNanos = int64(tx.Settings.ScrubEvery)
		response.Level = tx.Level
		response.LatestId = tx.LatestID()
		response.TrashTimeNanos = int64(tx.Settings.TrashTime)
		response.DeletionFrozen = tx.Frozen || t.agreement.disputed.Load() || !t.reports.complete()
		t.noteHeartbeat(tx.ClusterConfig, node, request, t.Clock(), response)
		mountPoints = changedMountPoints(tx, node.Id, request)
		return nil
	}); err != nil {
		return nil, err
	}
	switch {
	case !slices.Equal(node.Disks, request.Disks):
		s.log.Warn("a node has lost or regained a disk", "node", node.Id, "lost", request.FailedDirs)
		changed := &api.Node{Id: node.Id, Rack: node.Rack, Address: node.Address, CapacityBytes: node.CapacityBytes, Instance: node.Instance, Disks: request.Disks}
		err = t.proposeAtOnce(ctx, &record.Command{Change: &record.Command_Register{Register: changed}}, nil)
	case node.Down:
		s.log.Info("a node is up again", "node", node.Id)
		err = t.proposeAtOnce(ctx, &record.Command{Change: &record.Command_Liveness{Liveness: &record.Liveness{Up: []string{node.Id}}}}, nil)
	case mountPoints != nil:
		err = t.saveMountPoints(ctx, mountPoints)
	}
	return response, err
}

func (s fleetService) ListNodes(context.Context, *api.ListNodesRequest) (*api.ListNodesResponse, error) {
	if _, err := s.leading(); err != nil {
		return nil, err
	}
	clusterConfig := s.db.ClusterConfig()
	return &api.ListNodesResponse{Nodes: slices.Collect(maps.Values(clusterConfig.Nodes)), Version: clusterConfig.Revision}, nil
}

// readFor is a linearizable read on behalf of a registered node.
func (s fleetService) readFor(ctx context.Context, caller *api.Caller, items int, read func(*state.Tx)) error {
	if items > maxBatch {
		return fault.Invalid("%d items in one request; the limit is %d", items, maxBatch)
	}
	return s.read(ctx, func(tx *state.Tx) error {
		_, err := callerOf(ctx, tx.ClusterConfig, caller)
		if err == nil {
			read(tx)
		}
		return err
	})
}

func (s fleetService) ListBlocks(ctx context.Context, request *api.ListBlocksRequest) (*api.ListBlocksResponse, error) {
	response := &api.ListBlocksResponse{}
	return response, s.readFor(ctx, request.Caller, 0, func(tx *state.Tx) {
		node := tx.Nodes[request.Caller.Node]
		seen := 0
		for stripe := range tx.StripesOn(node.Id, request.AfterStripe) {
			for i, block := range stripe.Blocks {
				// A block on a disk that the node no longer has is lost already.
				if block.Node == node.Id && slices.Contains(node.Disks, block.Disk) && tx.MustKeep(stripe) {
					response.Blocks = append(response.Blocks, &api.Assigned{Expected: stripeinfo.ExpectedOf(stripe, i), Bad: block.Bad, Disk: block.Disk})
				}
			}
			seen++
			if seen == state.MaxPage {
				response.Next = stripe.Id
				break
			}
		}
	})
}

func (s fleetService) Report(ctx context.Context, request *api.ReportRequest) (*api.ReportResponse, error) {
	// Most findings are of copies that have moved or died, and need no Raft entry.
	news := &api.ReportRequest{Caller: request.Caller}
	err := s.readFor(ctx, request.Caller, len(request.Findings), func(tx *state.Tx) {
		for _, finding := range request.Findings {
			if tx.StripeChangedBy(request.Caller.Node, finding) != nil {
				news.Findings = append(news.Findings, finding)
			}
		}
	})
	if err != nil || len(news.Findings) == 0 {
		return &api.ReportResponse{}, err
	}
	s.log.Warn("a node reports on its blocks", "node", request.Caller.Node, "blocks", len(news.Findings),
		"first", cmp.Or(news.Findings[0].Problem, "good again"))
	return &api.ReportResponse{}, s.propose(ctx, &record.Command{Change: &record.Command_Report{Report: news}}, nil)
}

func (s fleetService) Adopt(ctx context.Context, request *api.AdoptRequest) (*api.AdoptResponse, error) {
	if err := s.readFor(ctx, request.Caller, len(request.Offers), func(*state.Tx) {}); err != nil {
		return nil, err
	}
	return &api.AdoptResponse{}, s.propose(ctx, &record.Command{Change: &record.Command_Adopt{Adopt: request}}, nil)
}
