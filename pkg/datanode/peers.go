package datanode

import (
	"context"
	"sync/atomic"

	"golang.org/x/sync/singleflight"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/fault"
)

// peerCache holds the addresses of the cluster's nodes. Plans name nodes and never
// addresses, so no caller can make a datanode connect anywhere else.
type peerCache struct {
	latest  atomic.Uint64 // the version that the leader last announced
	known   atomic.Pointer[peerAddresses]
	refresh singleflight.Group
}

// peerAddresses is one version of the leader's list of nodes. It never changes.
type peerAddresses struct {
	version   uint64
	addresses map[string]string // by node id
}

// addressOf returns a node's address. It first asks the leader if the cache is out of date
// or lacks the node.
func (s *Server) addressOf(ctx context.Context, node string) (string, error) {
	known := s.peers.known.Load()
	if known == nil || known.version != s.peers.latest.Load() || known.addresses[node] == "" {
		select {
		case <-ctx.Done():
			return "", ctx.Err()
		case result := <-s.peers.refresh.DoChan("", s.fetchPeers):
			// An old address is worth trying while there is no leader.
			known = s.peers.known.Load()
			if known == nil {
				return "", result.Err
			}
		}
	}
	if address := known.addresses[node]; address != "" {
		return address, nil
	}
	return "", fault.Errorf(api.Reason_REASON_NO_NODE, "%.80q is not a node of this cluster", node)
}

// fetchPeers fills the cache from the leader. One call serves several callers, so it runs
// under none of their contexts.
func (s *Server) fetchPeers() (any, error) {
	ctx, cancel := context.WithTimeout(context.Background(), readyFor)
	defer cancel()
	response, err := s.fleet.ListNodes(ctx, &api.ListNodesRequest{})
	if err != nil {
		return nil, err
	}
	fresh := &peerAddresses{version: response.Version, addresses: map[string]string{}}
	for _, node := range response.Nodes {
		fresh.addresses[node.Id] = node.Address
	}
	s.peers.known.Store(fresh)
	return fresh, nil
}
