package planwire

import (
	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/stripeinfo"
	"github.com/d3store/d3store/pkg/repair"
)

// Vertex returns a tree that reads the copies in a stripe's record.
func Vertex(stripe *api.Stripe, v repair.Vertex) *api.Vertex { return vertex(stripe, v, 0, nil) }

// Step returns a request that stores its blocks under an epoch. It reads the
// copies that earlier steps made under that epoch too, and stored has their disks.
func Step(stripe *api.Stripe, step repair.Step, epoch uint64, stored map[repair.Move]uint64) *api.RebuildRequest {
	request := &api.RebuildRequest{Root: vertex(stripe, step.Root, epoch, stored)}
	for _, index := range step.Keeps {
		keep := stripeinfo.ExpectedOf(stripe, index)
		keep.Copy.Epoch = epoch
		request.Keeps = append(request.Keeps, keep)
	}
	return request
}

func vertex(stripe *api.Stripe, v repair.Vertex, epoch uint64, stored map[repair.Move]uint64) *api.Vertex {
	wire := &api.Vertex{Node: v.Node, Rows: v.Rows}
	for _, index := range v.Blocks {
		block := stripeinfo.ExpectedOf(stripe, index)
		disk := stripe.Blocks[index].Disk
		if storedOn, ok := stored[repair.Move{Index: index, Node: v.Node}]; ok {
			block.Copy.Epoch = epoch
			disk = storedOn
		}
		wire.Disks = append(wire.Disks, disk)
		wire.Blocks = append(wire.Blocks, block)
	}
	for _, child := range v.Children {
		wire.Children = append(wire.Children, vertex(stripe, child, epoch, stored))
	}
	return wire
}
