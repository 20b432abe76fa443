package client

import (
	"slices"

	"github.com/d3store/d3store/api"
)

// Nodes lets a test change the addresses that the handle reads from.
func (h *Handle) Nodes() []*api.Node { return h.found.Nodes }

func (h *Handle) Shuns(node string) bool { return slices.Contains(h.client.stripes.Shunned(), node) }
