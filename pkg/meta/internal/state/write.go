package state

import (
	"cmp"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/blockformat"
	"github.com/d3store/d3store/internal/base/fault"
	"github.com/d3store/d3store/internal/base/rackrule"
	"github.com/d3store/d3store/internal/base/stripeinfo"
)

// CheckLayout returns an error before the first layout.
func (c *ClusterConfig) CheckLayout() error {
	if c.Current == nil {
		return fault.Errorf(api.Reason_REASON_NO_LAYOUT, "the cluster has no layout yet; start the datanodes, then run `d3ctl layout apply`")
	}
	return nil
}

// reserve adds a pending stripe to a lease, and opens a lease if the request names none.
func (tx *Tx) reserve(request *api.ReserveRequest) (*api.ReserveResponse, error) {
	if err := tx.CheckLayout(); err != nil {
		return nil, err
	}
	if request.Bucket != "" {
		if err := tx.CheckBucket(request.Bucket); err != nil {
			return nil, err
		}
	}
	lease := request.Lease
	if lease == 0 {
		lease = tx.newID()
		tx.putKey(leasesTable, numberKey(lease))
	} else if err := tx.CheckLease(lease); err != nil {
		return nil, err
	}
	layout := tx.Current
	stripe := &api.Stripe{
		Id: tx.newID(), Code: layout.Record.Code, Position: tx.nextPosition(layout), State: pending,
		Length: layout.stripeBytes(), CellBytes: blockformat.FrameBytes,
	}
	if request.Length > 0 {
		stripe.Length = min(stripe.Length, request.Length)
	}
	tx.saveStripe(nil, stripe)
	tx.putKey(leasedTable, numberKey(lease, stripe.Id))
	return &api.ReserveResponse{Lease: lease, Stripe: stripe}, nil
}

// commit makes a lease's stripes live, stores the objects in them and closes the lease.
func (tx *Tx) commit(request *api.CommitRequest) (*api.CommitResponse, error) {
	if request.Lease != 0 || len(request.Stripes) > 0 {
		if err := tx.CheckLease(request.Lease); err != nil {
			return nil, err
		}
	}
	written := map[uint64]*api.Stripe{}
	for _, claimed := range request.Stripes {
		if written[claimed.Id] != nil || !tx.has(leasedTable, numberKey(request.Lease, claimed.Id)) {
			return nil, fault.Invalid("stripe %s is named twice or is not under this lease", stripeinfo.FormatID(claimed.Id))
		}
		stripe, err := tx.committedStripe(claimed)
		if err != nil {
			return nil, err
		}
		written[stripe.Id] = stripe
	}
	for _, put := range request.Puts {
		if err := cmp.Or(checkLength("key", put.Object.GetKey()), checkExtents(put, written)); err != nil {
			return nil, err
		}
	}
	if err := tx.checkCompaction(request, written); err != nil {
		return nil, err
	}

	for _, claimed := range request.Stripes {
		stripe := written[claimed.Id]
		tx.saveStripe(tx.Stripe(stripe.Id), stripe)
		tx.remove(leasedTable, numberKey(request.Lease, stripe.Id))
		tx.initUse(stripe)
		// A home that the writer gave up on may have stored its block after all.
		for i, home := range tx.Layouts[stripe.Code].Home(stripe.Position) {
			if stripe.Blocks[i].Node != home {
				tx.changes.suspect(home, stripe.Id)
			}
		}
	}
	tx.closeLease(request.Lease)
	response := &api.CommitResponse{}
	for _, put := range request.Puts {
		response.Results = append(response.Results, tx.putObject(put, nil))
	}
	tx.remapCompacted(request)
	if request.Next != nil {
		// If this is refused, the writer asks again, and then learns why.
		response.Next, _ = tx.reserve(request.Next)
		if response.Next != nil {
			tx.putKey(leasesAheadTable, numberKey(response.Next.Lease))
		}
	}
	return response, nil
}

// committedStripe returns the live record of a reserved stripe. It takes from the
// writer only what the writer alone knows.
func (tx *Tx) committedStripe(claimed *api.Stripe) (*api.Stripe, error) {
	stripe := tx.Stripe(claimed.Id)
	code := tx.Layouts[stripe.Code].Code()
	if claimed.Length <= 0 || claimed.Length > stripe.Length || len(claimed.Blocks) != code.Blocks() {
		return nil, fault.Invalid("stripe %s does not fit its reservation", stripeinfo.FormatID(stripe.Id))
	}
	stripe.Length = claimed.Length
	stripe.State = live
	for _, block := range claimed.Blocks {
		kept := &api.Block{Crc32C: block.Crc32C}
		if tx.Nodes[block.Node] != nil {
			if !rackrule.NodeIsFree(stripeinfo.Holders(stripe), block.Node) {
				return nil, fault.Invalid("stripe %s has two blocks on node %q", stripeinfo.FormatID(stripe.Id), block.Node)
			}
			kept.Node = block.Node
			kept.Disk = block.Disk
		}
		stripe.Blocks = append(stripe.Blocks, kept)
	}
	if lost := tx.Lost(stripe); !stripeinfo.Durable(code, lost) {
		return nil, fault.Errorf(api.Reason_REASON_TOO_FEW_NODES,
			"only %d blocks of a stripe of %s are on working disks, too few to survive another loss; "+
				"nothing was stored; run `d3ctl status` to see which nodes are out", code.Blocks()-lost.Len(), code)
	}
	return stripe, nil
}

func checkExtents(put *api.Put, written map[uint64]*api.Stripe) error {
	var size int64
	for _, extent := range put.Extents {
		if extent.Offset < 0 || extent.Length <= 0 || extent.Length > written[extent.Stripe].GetLength()-extent.Offset {
			return fault.Invalid("an extent of %q lies outside the stripes of this commit", put.Object.GetKey())
		}
		size += extent.Length
	}
	if len(put.Extents) > stripeinfo.MaxStripesPerWrite {
		return fault.Invalid("an object may have %d extents", stripeinfo.MaxStripesPerWrite)
	}
	if put.Object == nil || size != put.Object.Size {
		return fault.Invalid("the extents of %q add up to %d bytes, not %d", put.Object.GetKey(), size, put.Object.GetSize())
	}
	return nil
}
