package state

import (
	"errors"
	"maps"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/stripeinfo"
)

// PrepareRestored turns the database from a backup into the state of the Raft group with
// this origin. Deletion is frozen, because the datanodes hold blocks that this
// state has never heard of.
func PrepareRestored(path string, sha256 []byte, origin string) error {
	db, err := Open(path)
	if err != nil {
		return err
	}
	err = db.update(func(tx *Tx) {
		incarnation := NewIncarnation()
		for tx.hasUsed(incarnation) {
			incarnation = NewIncarnation()
		}
		tx.beginIncarnation(incarnation)
		cluster := tx.Cluster()
		cluster.RestoredSha256 = sha256
		cluster.Origin = origin
		cluster.RolledBack = false
		cluster.AppliedIndex = 0
		cluster.Members = nil
		cluster.RememberedRequests = 0
		tx.clear(requestsTable, nil)
		tx.clear(requestAgesTable, nil)
	})
	return errors.Join(err, db.Close())
}

// hasUsed reports whether this state or an ancestor has had an incarnation.
func (tx *Tx) hasUsed(incarnation uint32) bool {
	cluster := tx.Cluster()
	_, past := cluster.PastCounters[incarnation]
	return past || incarnation == cluster.Incarnation
}

// beginIncarnation carries on from a state that is older than what the datanodes
// hold. New ids cannot collide with those issued since, deletion is frozen, and
// every node compares its blocks with the records.
func (tx *Tx) beginIncarnation(incarnation uint32) {
	cluster := tx.Cluster()
	setEntry(&cluster.PastCounters, cluster.Incarnation, cluster.Counter)
	cluster.Incarnation = incarnation
	cluster.Frozen = true
	tx.configChanged = true
	for _, lease := range slices.Collect(tx.Leases()) {
		tx.closeLease(lease)
	}
	// These moves may have committed since, and freed the copies that the records name.
	for _, epoch := range slices.Collect(tx.ids(reservationsTable, nil, 0)) {
		tx.putKey(interruptedTable, numberKey(epoch))
	}
	tx.clear(reservationsTable, nil)
	for _, id := range slices.Sorted(maps.Keys(tx.Nodes)) {
		tx.changeNode(id, func(node *api.Node) {
			node.Audit = tx.newID()
			node.DownSince = cluster.Clock
		})
	}
}

// Blank reports whether nothing would be lost by replacing the state.
func (tx *Tx) Blank() bool { return len(tx.Nodes) == 0 && tx.firstKey(bucketsTable, nil) == nil }

// thaw lets deletion go on. It also orders an audit, and with it a sweep of what the freeze
// kept.
func (tx *Tx) thaw() {
	tx.Cluster().Frozen = false
	tx.Cluster().RolledBack = false
	tx.configChanged = true
	for _, id := range slices.Sorted(maps.Keys(tx.Nodes)) {
		tx.changeNode(id, func(node *api.Node) { node.Audit = tx.newID() })
	}
}

// adoptable reports whether a copy that was placed after the backup should take
// the place of the one in the record.
func (tx *Tx) adoptable(node string, stripe *api.Stripe, c *api.Copy) bool {
	if tx.originOf(c.Epoch) != abandoned || tx.Nodes[node] == nil || tx.Nodes[node].Mode == api.NodeMode_NODE_MODE_FAILED {
		return false
	}
	if tx.Missing(stripe).Has(int(c.Index)) {
		return true
	}
	// The later move is the one that freed the other copy.
	recorded := stripe.Blocks[c.Index].Epoch
	return tx.Frozen && incarnationOf(recorded) != tx.Cluster().Incarnation && counterOf(c.Epoch) > counterOf(recorded)
}

// adopt records copies that were placed after the backup that has been restored.
func (tx *Tx) adopt(request *api.AdoptRequest) {
	node := request.Caller.GetNode()
	adopted := false
	for _, offer := range request.Offers {
		c := offer.GetFound().GetCopy()
		before := tx.Stripe(c.GetStripe())
		if !hasBlock(before, c.GetIndex()) || !tx.adoptable(node, before, c) {
			continue
		}
		block := &api.Block{Node: node, Disk: offer.Disk, Epoch: c.Epoch, Crc32C: before.Blocks[c.Index].Crc32C}
		if offer.Found.Crc32C != block.Crc32C || offer.Found.Length != stripeinfo.BlockBytes(before) || stripeinfo.Lost(block, tx.Nodes[node]) {
			continue
		}
		after := proto.CloneOf(before)
		after.Blocks[c.Index] = block
		after.Epoch = tx.newID()
		tx.saveStripe(before, after)
		adopted = true
	}
	// Once thawed, an offer that was slow to arrive may name a copy that has been
	// judged dead since. The audit then reports it, and the block is repaired.
	if adopted && !tx.Frozen {
		tx.changeNode(node, func(node *api.Node) { node.Audit = tx.newID() })
	}
}
