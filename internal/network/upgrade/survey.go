package upgrade

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/internal/base/level"
	"github.com/d3store/d3store/internal/base/natural"
	"github.com/d3store/d3store/internal/network/transport"
)

const (
	askTimeout      = 3 * time.Second
	maxParallelAsks = 256
	// maxNamedServers keeps a refusal readable. `d3ctl upgrade status` lists them all.
	maxNamedServers = 20
)

// waitForRestart makes a call wait for the connection to be tried again, since the servers
// have usually only just been restarted.
var waitForRestart = grpc.WaitForReady(true)

// answer is the level that one server supports, or 0 if it did not answer.
type answer struct {
	id    string
	level uint32
}

// Survey asks every metaserver, and every datanode that is not failed. It fills in
// all of an Upgrade but the cluster's own level and migration.
func Survey(ctx context.Context, pool *transport.Pool, members []*api.Member, nodes []*api.Node) *api.Upgrade {
	nodes = slices.DeleteFunc(slices.Clone(nodes), func(n *api.Node) bool { return n.Mode == api.NodeMode_NODE_MODE_FAILED })
	answers := make([]answer, len(members)+len(nodes))
	var asking errgroup.Group
	asking.SetLimit(maxParallelAsks)
	for i, member := range members {
		asking.Go(func() error {
			answers[i] = answer{member.Id, askMember(ctx, pool, member)}
			return nil
		})
	}
	for i, node := range nodes {
		asking.Go(func() error {
			answers[len(members)+i] = answer{node.Id, askNode(ctx, pool, node)}
			return nil
		})
	}
	_ = asking.Wait() // No goroutine returns an error.
	return summarize(answers)
}

// askMember returns the level that a metaserver supports, or 0 if it does not answer under
// its id.
func askMember(ctx context.Context, pool *transport.Pool, member *api.Member) uint32 {
	conn, err := pool.Conn(member.Address)
	if err != nil {
		return 0
	}
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	described, err := api.NewPeersClient(conn).Describe(ctx, &api.DescribeRequest{}, waitForRestart)
	if err != nil || described.Self.GetId() != member.Id {
		return 0
	}
	return level.Stated(described.Level)
}

// askNode returns the level that a datanode supports, or 0 if it does not answer under its
// id.
func askNode(ctx context.Context, pool *transport.Pool, node *api.Node) uint32 {
	conn, err := pool.Conn(node.Address)
	if err != nil {
		return 0
	}
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	identity, err := api.NewDatanodeClient(conn).Identify(ctx, &api.IdentifyRequest{}, waitForRestart)
	if err != nil || identity.Node != node.Id {
		return 0
	}
	return level.Stated(identity.Level)
}

// summarize returns the level that all servers support, and lists those that are behind or
// did not answer.
func summarize(answers []answer) *api.Upgrade {
	slices.SortFunc(answers, func(a, b answer) int { return natural.Compare(a.id, b.id) })
	upgrade := &api.Upgrade{Supported: level.Newest}
	for _, a := range answers {
		upgrade.Supported = min(upgrade.Supported, level.Stated(a.level))
		if a.level < level.Newest {
			upgrade.Behind = append(upgrade.Behind, a.id)
		}
		if a.level == 0 {
			upgrade.Unreachable = append(upgrade.Unreachable, a.id)
		}
	}
	// A machine's metaserver and its datanode may share an id.
	upgrade.Behind = slices.Compact(upgrade.Behind)
	upgrade.Unreachable = slices.Compact(upgrade.Unreachable)
	return upgrade
}

// CheckReady returns an error that names the servers which hold an upgrade back.
func CheckReady(upgrade *api.Upgrade) error {
	older := slices.DeleteFunc(slices.Clone(upgrade.Behind), func(id string) bool { return slices.Contains(upgrade.Unreachable, id) })
	var reasons []string
	if len(older) > 0 {
		reasons = append(reasons, "upgrade and restart "+formatIDs(older))
	}
	if len(upgrade.Unreachable) > 0 {
		reasons = append(reasons, fmt.Sprintf("there is no answer from %s, so start them, or use `d3ctl fail-node` or `d3ctl meta remove` on those that are dead",
			formatIDs(upgrade.Unreachable)))
	}
	if len(reasons) == 0 {
		return nil
	}
	return fault.Refused("not every server supports level %d yet: %s", level.Newest, strings.Join(reasons, "; "))
}

// formatIDs lists the first maxNamedServers ids, and counts the rest.
func formatIDs(ids []string) string {
	if len(ids) > maxNamedServers {
		return fmt.Sprintf("%s and %d more", strings.Join(ids[:maxNamedServers], ", "), len(ids)-maxNamedServers)
	}
	return strings.Join(ids, ", ")
}
