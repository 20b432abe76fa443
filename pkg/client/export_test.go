package client

import (
	"context"
	"slices"
	"time"

	"google.golang.org/grpc"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/network/leader"
	"github.com/d3store/d3store/internal/network/stripeio"
)

// Nodes lets a test change the addresses that the handle reads from.
func (h *Handle) Nodes() []*api.Node { return h.found.Nodes }

func (h *Handle) Avoids(node string) bool {
	return slices.Contains(h.client.stripes.AvoidedNodes(), node)
}

// WaitForSlowNodes stops the handle from reading around them.
func (h *Handle) WaitForSlowNodes() { h.client.stripes.SlowAfter = time.Hour }

// KeepNodes stops the handle from learning the true addresses when it asks again.
func (h *Handle) KeepNodes(meta []string) {
	h.client.stripes = stripeio.New(withoutNodes{leader.New(meta, h.client.pool)}, h.client.pool)
}

type withoutNodes struct{ grpc.ClientConnInterface }

func (c withoutNodes) Invoke(ctx context.Context, method string, request, reply any, options ...grpc.CallOption) error {
	err := c.ClientConnInterface.Invoke(ctx, method, request, reply, options...)
	if response, ok := reply.(*api.GetStripesResponse); ok {
		response.Nodes = nil
	}
	return err
}
