package state

import (
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/stripeinfo"
	"github.com/d3store/d3store/pkg/codec"
	"github.com/d3store/d3store/pkg/meta/internal/record"
)

// reserveMoves issues an epoch for each stripe that is still as its plan saw it. Any other gets
// 0.
func (tx *Tx) reserveMoves(request *record.ReserveMoves) *record.ReservedMoves {
	response := &record.ReservedMoves{Epochs: make([]uint64, len(request.Reservations))}
	for i, reservation := range request.Reservations {
		if stripe := tx.Stripe(reservation.Stripe); tx.MustKeep(stripe) && stripe.Epoch == reservation.FromEpoch {
			response.Epochs[i] = tx.newID()
			tx.put(reservationsTable, numberKey(response.Epochs[i]), reservation)
		}
	}
	return response
}

// finishMoves closes reservations, and commits the new copies of those that are still valid and
// safe.
func (tx *Tx) finishMoves(request *record.FinishMoves) *record.FinishedMoves {
	response := &record.FinishedMoves{Committed: make([]bool, len(request.Outcomes))}
	for i, outcome := range request.Outcomes {
		reservation := &record.Reservation{}
		if !tx.get(reservationsTable, numberKey(outcome.Epoch), reservation) {
			continue
		}
		tx.remove(reservationsTable, numberKey(outcome.Epoch))
		for _, node := range outcome.Touched {
			tx.changes.suspect(node, reservation.Stripe)
		}
		work := tx.workTotals(outcome.Rebuilt)
		AddTraffic(work, outcome.Traffic)
		response.Committed[i] = tx.commitMoves(reservation, outcome, work)
		for _, block := range outcome.Blocks {
			if response.Committed[i] {
				tx.noteTombstones(block.Node, reservation.Stripe) // It may have kept an earlier copy until now.
			} else {
				tx.changes.suspect(block.Node, reservation.Stripe)
			}
		}
	}
	return response
}

// commitMoves records a job's new copies and adds them to work, if that is still safe.
func (tx *Tx) commitMoves(reservation *record.Reservation, outcome *record.Outcome, work *api.Work) bool {
	before := tx.Stripe(reservation.Stripe)
	if before == nil || before.Epoch != reservation.FromEpoch {
		return false
	}
	after := tx.afterMoves(before, outcome)
	if after == nil {
		return false
	}
	tx.saveStripe(before, after)
	for index := range outcome.Blocks {
		tx.addTombstone(before, int(index))
		tx.noteTombstones(before.Blocks[index].Node, before.Id)
	}
	work.Blocks += int64(len(outcome.Blocks))
	work.Bytes += int64(len(outcome.Blocks)) * stripeinfo.BlockBytes(after)
	return true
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
	readable := withoutBlocks(stripeinfo.Holders(after), tx.Missing(after))
	if !tx.rackRule(tx.Layouts[before.Code]).AllowsChange(stripeinfo.Holders(before), readable) {
		return nil
	}
	return after
}

// withoutBlocks returns a copy of a stripe's nodes, with "" for some blocks.
func withoutBlocks(nodes []string, blocks codec.Set) []string {
	nodes = slices.Clone(nodes)
	for _, index := range blocks.Indexes() {
		nodes[index] = ""
	}
	return nodes
}

// workTotals returns the cluster's totals of blocks rebuilt, or else of blocks moved.
func (tx *Tx) workTotals(rebuilt bool) *api.Work {
	work := &tx.Cluster().Moved
	if rebuilt {
		work = &tx.Cluster().Rebuilt
	}
	if *work == nil {
		*work = &api.Work{}
	}
	return *work
}

// AddTraffic adds one work's bytes between racks to another's. It leaves the count of blocks
// alone.
func AddTraffic(total, more *api.Work) {
	for rack, bytes := range more.GetUpBytes() {
		setEntry(&total.UpBytes, rack, total.UpBytes[rack]+bytes)
	}
	for rack, bytes := range more.GetDownBytes() {
		setEntry(&total.DownBytes, rack, total.DownBytes[rack]+bytes)
	}
}
