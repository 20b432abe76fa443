package state

import (
	"errors"
	"maps"
	"slices"

	bolt "go.etcd.io/bbolt"
	"google.golang.org/protobuf/proto"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/blockio"
)

// Reincarnate turns the database from a backup into the state of the Raft group with
// this origin. Deletion is frozen, because the datanodes hold blocks that this
// state has never heard of.
func Reincarnate(path string, sha256 []byte, origin string) error {
	db, err := Open(path)
	if err != nil {
		return err
	}
	err = db.bolt.Update(func(b *bolt.Tx) error {
		tx := &Tx{bolt: b, Shape: db.shape}
		cluster := tx.Cluster()
		setEntry(&cluster.PastCounters, cluster.Incarnation, cluster.Counter)
		for used := true; used; _, used = cluster.PastCounters[cluster.Incarnation] {
			cluster.Incarnation = NewIncarnation()
		}
		cluster.Frozen, cluster.RestoredSha256, cluster.Origin = true, sha256, origin
		cluster.AppliedIndex, cluster.Members, cluster.RememberedRequests = 0, nil, 0
		for _, lease := range slices.Collect(tx.Leases()) {
			tx.closeLease(lease)
		}
		// These moves may have committed after the backup, and freed the copies
		// that it names.
		for _, epoch := range slices.Collect(tx.ids(reservationsTable, nil, 0)) {
			tx.mark(interruptedTable, numbers(epoch))
		}
		for _, table := range []table{reservationsTable, requestsTable, requestAgesTable} {
			tx.clear(table, nil)
		}
		for id := range tx.Nodes {
			tx.changeNode(id, func(node *api.Node) { node.Audit, node.DownSince = tx.newID(), cluster.Clock })
		}
		tx.put(clusterTable, clusterKey, cluster)
		return tx.err
	})
	return errors.Join(err, db.Close())
}

// Blank reports whether nothing would be lost by replacing the state.
func (tx *Tx) Blank() bool { return len(tx.Nodes) == 0 && tx.first(bucketsTable, nil) == nil }

// thaw also orders an audit, and with it a sweep of what the freeze kept.
func (tx *Tx) thaw() {
	tx.Cluster().Frozen, tx.reshaped = false, true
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

func (tx *Tx) adopt(request *api.AdoptRequest) {
	node, adopted := request.Caller.GetNode(), false
	for _, offer := range request.Offers {
		c := offer.GetFound().GetCopy()
		before := tx.Stripe(c.GetStripe())
		if !hasBlock(before, c.GetIndex()) || !tx.adoptable(node, before, c) {
			continue
		}
		block := &api.Block{Node: node, Disk: offer.Disk, Epoch: c.Epoch, Crc32C: before.Blocks[c.Index].Crc32C}
		if offer.Found.Crc32C != block.Crc32C || offer.Found.Length != blockio.BlockBytes(before) || blockio.Lost(block, tx.Nodes[node]) {
			continue
		}
		after := proto.CloneOf(before)
		after.Blocks[c.Index], after.Epoch = block, tx.newID()
		tx.saveStripe(before, after)
		adopted = true
	}
	// Once thawed, an offer that was slow to arrive may name a copy that has been
	// judged dead since. The audit then reports it, and the block is repaired.
	if adopted && !tx.Frozen {
		tx.changeNode(node, func(node *api.Node) { node.Audit = tx.newID() })
	}
}
