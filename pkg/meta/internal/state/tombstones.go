package state

import (
	"bytes"
	"slices"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/level"
)

// A tombstone says that a command has made one copy on one node obsolete. It is
// the only thing that lets a node unlink a copy, since a record that is merely
// absent may have been lost. It stays until the node confirms it, or is removed.

// droppedTombstonesPerTick bounds how long the removal of a node holds up other entries.
const droppedTombstonesPerTick = 10_000

func (tx *Tx) hasTombstones() bool { return tx.Level >= level.Checked }

func tombstoneKey(node string, c *api.Copy) []byte {
	return nameKey(node, c.GetStripe(), uint64(c.GetIndex()), c.GetEpoch())
}

// addTombstone lets a node delete its copy of a block, which the stripe's record is about to
// stop naming. Level 1 has no tombstones.
func (tx *Tx) addTombstone(stripe *api.Stripe, index int) {
	block := stripe.Blocks[index]
	if tx.hasTombstones() && tx.Nodes[block.Node] != nil {
		tx.putKey(tombstonesTable, tombstoneKey(block.Node, &api.Copy{Stripe: stripe.Id, Index: uint32(index), Epoch: block.Epoch}))
	}
}

// noteTombstones has a node told that it may have a tombstone of a stripe to act on. At level 1,
// which has none, it must search its disks instead.
func (tx *Tx) noteTombstones(node string, stripe uint64) {
	if !tx.hasTombstones() {
		tx.changes.suspect(node, stripe)
	} else if node != "" {
		setEntry(&tx.changes.Tombstoned, node, append(tx.changes.Tombstoned[node], stripe))
	}
}

// EarlierCopies returns the epochs at which a node may still have a copy of a block. It returns
// nil at level 1, which keeps no record of them.
func (tx *Tx) EarlierCopies(node string, stripe *api.Stripe, index int) *api.EarlierCopies {
	if !tx.hasTombstones() {
		return nil
	}
	var epochs []uint64
	for epoch := range tx.scan(tombstonesTable, nameKey(node, stripe.Id, uint64(index)), nil) {
		epochs = append(epochs, decodeNumber(epoch))
	}
	if block := stripe.Blocks[index]; block.Node == node {
		epochs = append(epochs, block.Epoch)
	}
	// A home that the writer gave up on may have stored its block after all.
	if tx.Layouts[stripe.Code].Home(stripe.Position)[index] == node {
		epochs = append(epochs, 0)
	}
	slices.Sort(epochs)
	return &api.EarlierCopies{Epochs: slices.Compact(epochs)}
}

func (tx *Tx) hasTombstone(node string, c *api.Copy) bool {
	return tx.hasTombstones() && tx.has(tombstonesTable, tombstoneKey(node, c))
}

// Tombstones returns one page of a node's tombstones: of the given stripes, which
// are in rising order, or of all if none is given. A copy with a tombstone may still
// be worth keeping for now, as when its block is missing elsewhere.
func (tx *Tx) Tombstones(node string, stripes []uint64, after []byte) *api.ListTombstonesResponse {
	page := &tombstonePage{tx: tx, node: node, after: after, response: &api.ListTombstonesResponse{}}
	if !tx.hasTombstones() || tx.Frozen {
		return page.response
	}
	if len(stripes) == 0 {
		page.add(nil, after)
	}
	for _, stripe := range stripes {
		if !page.add(numberKey(stripe), nil) {
			break
		}
	}
	return page.response
}

type tombstonePage struct {
	tx       *Tx
	node     string
	after    []byte // a key without its node
	seen     int
	response *api.ListTombstonesResponse
}

// add adds the tombstones whose keys have a prefix, and reports whether the page has room for
// more.
func (p *tombstonePage) add(prefix, from []byte) bool {
	for rest := range p.tx.scan(tombstonesTable, append(nameKey(p.node), prefix...), from) {
		key := slices.Concat(prefix, rest)
		if bytes.Compare(key, p.after) <= 0 {
			continue
		}
		c := &api.Copy{Stripe: decodeNumber(key), Index: uint32(decodeNumber(key[8:])), Epoch: decodeNumber(key[16:])}
		switch p.tx.verdictOn(p.node, c) {
		case api.Verdict_VERDICT_DEAD:
			p.response.Copies = append(p.response.Copies, c)
		case api.Verdict_VERDICT_LATER:
			p.response.LaterStripes = append(p.response.LaterStripes, c.Stripe)
		}
		p.seen++
		if p.seen == MaxPage {
			p.response.Next = key
			return false
		}
	}
	return true
}

func (tx *Tx) confirmTombstones(request *api.ConfirmTombstonesRequest) {
	node := request.Caller.GetNode()
	if !tx.hasTombstones() || tx.Nodes[node] == nil {
		return
	}
	for _, c := range request.Copies {
		tx.remove(tombstonesTable, tombstoneKey(node, c))
	}
}

// abandonTombstones has later ticks drop the tombstones of a removed node, since they may be
// millions.
func (tx *Tx) abandonTombstones(node string) {
	if tx.hasTombstones() {
		tx.Cluster().RemovedNodes = append(tx.Cluster().RemovedNodes, node)
	}
}

func (tx *Tx) dropTombstonesOfRemovedNodes() {
	cluster := tx.Cluster()
	if len(cluster.RemovedNodes) == 0 {
		return
	}
	if tx.clearSome(tombstonesTable, nameKey(cluster.RemovedNodes[0]), droppedTombstonesPerTick) {
		cluster.RemovedNodes = cluster.RemovedNodes[1:]
	}
}
