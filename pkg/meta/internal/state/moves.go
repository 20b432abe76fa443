package state

import (
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/stripeinfo"
	"github.com/d3store/d3store/pkg/codec"
	"github.com/d3store/d3store/pkg/meta/internal/record"
)

func (tx *Tx) reserveMoves(request *record.ReserveMoves) *record.ReservedMoves {
	response := &record.ReservedMoves{Epochs: make([]uint64, len(request.Reservations))}
	for i, reservation := range request.Reservations {
		if stripe := tx.Stripe(reservation.Stripe); tx.Wanted(stripe) && stripe.Epoch == reservation.FromEpoch {
			response.Epochs[i] = tx.newID()
			tx.put(reservationsTable, numbers(response.Epochs[i]), reservation)
		}
	}
	return response
}

func (tx *Tx) finishMoves(request *record.FinishMoves) *record.FinishedMoves {
	response := &record.FinishedMoves{Committed: make([]bool, len(request.Outcomes))}
	for i, outcome := range request.Outcomes {
		reservation := &record.Reservation{}
		if !tx.get(reservationsTable, numbers(outcome.Epoch), reservation) {
			continue
		}
		tx.remove(reservationsTable, numbers(outcome.Epoch))
		for _, node := range outcome.Touched {
			tx.changes.suspect(node, reservation.Stripe)
		}
		work := tx.work(outcome.Rebuilt)
		AddTraffic(work, outcome.Traffic)
		before := tx.Stripe(reservation.Stripe)
		if before == nil || before.Epoch != reservation.FromEpoch {
			continue
		}
		if after := tx.afterMoves(before, outcome); after != nil {
			tx.saveStripe(before, after)
			for index := range outcome.Blocks {
				tx.changes.suspect(before.Blocks[index].Node, before.Id)
				tx.addTombstone(before, int(index))
			}
			work.Blocks += int64(len(outcome.Blocks))
			work.Bytes += int64(len(outcome.Blocks)) * stripeinfo.BlockBytes(after)
			response.Committed[i] = true
		}
	}
	return response
}

// afterMoves returns the stripe with its new copies, or nil if that would leave
// it any less safe. All move at once, so redundancy never dips on the way.
func (tx *Tx) afterMoves(before *api.Stripe, outcome *record.Outcome) *api.Stripe {
	if len(outcome.Blocks) == 0 {
		return nil
	}
	after := proto.CloneOf(before)
	after.Epoch = outcome.Epoch
	for index, block := range outcome.Blocks {
		if !hasBlock(after, index) || block.Crc32C != after.Blocks[index].Crc32C {
			return nil
		}
		// A target that has gone down since would take a block out of reach, and
		// one that is draining may have been declared empty.
		if target := tx.Nodes[block.Node]; !InService(target) || stripeinfo.Lost(block, target) {
			return nil
		}
		after.Blocks[index] = &api.Block{Node: block.Node, Disk: block.Disk, Epoch: outcome.Epoch, Crc32C: block.Crc32C}
	}
	// A block that cannot be read takes no room: were it to come back, the
	// stripe would only gain by it.
	layout := tx.Layouts[before.Code].Layout
	if !tx.racks.Safe(layout, stripeinfo.Holders(before), Without(stripeinfo.Holders(after), tx.Missing(after))) {
		return nil
	}
	return after
}

// Without blanks the nodes of some blocks.
func Without(nodes []string, blocks codec.Set) []string {
	nodes = slices.Clone(nodes)
	for _, index := range blocks.Indexes() {
		nodes[index] = ""
	}
	return nodes
}

func (tx *Tx) work(rebuilt bool) *api.Work {
	work := &tx.Cluster().Moved
	if rebuilt {
		work = &tx.Cluster().Rebuilt
	}
	if *work == nil {
		*work = &api.Work{}
	}
	return *work
}

// AddTraffic adds the bytes that crossed racks, and not the blocks.
func AddTraffic(total, more *api.Work) {
	for rack, bytes := range more.GetUpBytes() {
		setEntry(&total.UpBytes, rack, total.UpBytes[rack]+bytes)
	}
	for rack, bytes := range more.GetDownBytes() {
		setEntry(&total.DownBytes, rack, total.DownBytes[rack]+bytes)
	}
}

// Concerns returns the stripe whose record a finding would change, or nil.
func (tx *Tx) Concerns(node string, finding *api.Finding) *api.Stripe {
	c := finding.GetExpected().GetCopy()
	stripe := tx.Stripe(c.GetStripe())
	if !hasBlock(stripe, c.GetIndex()) {
		return nil
	}
	block := stripe.Blocks[c.Index]
	if block.Node != node || block.Bad == (finding.Problem != "") || !proto.Equal(finding.Expected, stripeinfo.ExpectedOf(stripe, int(c.Index))) {
		return nil
	}
	return stripe
}

func (tx *Tx) report(request *api.ReportRequest) {
	for _, finding := range request.Findings {
		if before := tx.Concerns(request.Caller.GetNode(), finding); before != nil {
			after := proto.CloneOf(before)
			after.Blocks[finding.Expected.Copy.Index].Bad = finding.Problem != ""
			tx.saveStripe(before, after)
		}
	}
}
