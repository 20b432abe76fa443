package state

import (
	"maps"
	"slices"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/extents"
	"github.com/d3store/d3store/internal/base/stripeinfo"
	"github.com/d3store/d3store/pkg/meta/internal/record"
)

// books holds index entries and counts by name. Zero is the same as absent.
type books map[[2]string]int64

func (b books) add(t table, key []byte, n int64) {
	name := [2]string{string(t), string(key)}
	b[name] += n
	if b[name] == 0 {
		delete(b, name)
	}
}

// checkInvariants derives every index and count from the records, and takes away
// what is stored. Nothing may be left.
func (r *rig) checkInvariants() {
	r.Helper()
	left := read(r, func(tx *Tx) books {
		b := books{}
		b.addObjects(tx)
		b.addUploads(tx)
		b.addContents(tx)
		b.addStripes(tx)
		b.subtractStored(tx)
		return b
	})
	for name := range maps.Keys(left) {
		r.Fatalf("after entry %d, %q is out by %d", len(r.log), name, left[name])
	}
}

func (b books) addObjects(tx *Tx) {
	for key, value := range tx.scan(objectsTable, nil, nil) {
		object := &api.Object{}
		tx.decode(objectsTable, value, object)
		content := tx.Content(object.Id)
		b.add(objectsTable, key, 1)
		b.add(objectsTable, objectKey(content.Bucket, content.Key), -1)
		b.add(contentsTable, numberKey(object.Id), 1)
		b.add("object count", nil, 1)
		b.add("object bytes", nil, object.Size)
		b.add("size", numberKey(object.Id), object.Size-extents.Bytes(content.Extents))
	}
}

func (b books) addUploads(tx *Tx) {
	for key, value := range tx.scan(uploadsTable, nil, nil) {
		upload := &api.Upload{}
		tx.decode(uploadsTable, value, upload)
		b.add(uploadAgesTable, ageKey(upload, key), 1)
		for number, value := range tx.scan(partsTable, numberKey(upload.Id), nil) {
			part := &api.Part{}
			tx.decode(partsTable, value, part)
			b.add(partsTable, append(numberKey(upload.Id), number...), 1)
			b.add(contentsTable, numberKey(part.Id), 1)
			b.add("size", numberKey(part.Id), part.Size-extents.Bytes(tx.Content(part.Id).Extents))
		}
	}
}

func (b books) addContents(tx *Tx) {
	places, users := map[[3]uint64]bool{}, map[[4]uint64]bool{}
	for id := range tx.ids(contentsTable, nil, 0) {
		for _, extent := range tx.Content(id).Extents {
			places[[3]uint64{extent.Stripe, uint64(extent.Offset), uint64(extent.Length)}] = true
			users[[4]uint64{extent.Stripe, uint64(extent.Offset), uint64(extent.Length), id}] = true
			if stripe := tx.Stripe(extent.Stripe); stripe.GetState() != live || extent.Offset+extent.Length > stripe.Length {
				b.add("used but not live", numberKey(extent.Stripe), 1)
			}
		}
	}
	for place := range places {
		b.add("used bytes", numberKey(place[0]), int64(place[2]))
	}
	for user := range users {
		b.add(usersTable, numberKey(user[:]...), 1)
		b.add("extents", numberKey(user[0]), 1)
	}
}

func (b books) addUse(tx *Tx, stripe *api.Stripe) {
	id, use := numberKey(stripe.Id), tx.stripeUse(stripe.Id)
	b.add(stripeUseTable, id, 1)
	b.add("used bytes", id, -use.Used)
	b.add("extents", id, -use.Extents)
	b.add("stripe bytes", nil, stripe.Length)
	b.add("dead bytes", nil, deadBytes(use))
	if isSmall(use) {
		b.add(smallTable, id, 1)
		b.add("small count", nil, 1)
	}
	if isWasteful(use) {
		b.add(wasteTable, id, 1)
	}
}

func (b books) addStripes(tx *Tx) {
	for stripe := range tx.Stripes(0) {
		id := numberKey(stripe.Id)
		b.add("stripe count", []byte(stripe.Code), 1)
		switch stripe.State {
		case pending:
			b.add(leasedTable, id, 1)
		case dead:
			b.add(deadStripesTable, id, 1)
		default:
			b.add("live count", []byte(stripe.Code), 1)
			b.addUse(tx, stripe)
			if tx.firstKey(usersTable, id) == nil {
				b.add("live but not used", id, 1)
			}
		}
		if stripe.State != dead {
			b.add(slotsTable, nameKey(stripe.Code, stripe.Position%uint64(tx.Layouts[stripe.Code].Slots())), stripe.Length)
		}
		holders := stripeinfo.Holders(stripe)
		for i, node := range holders {
			if node != "" && slices.Index(holders, node) == i {
				b.add(nodeStripesTable, nameKey(node, stripe.Id), 1)
			}
			if node != "" && stripe.State == live {
				b.add("node blocks", []byte(node), 1)
				b.add("node bytes", []byte(node), stripeinfo.BlockBytes(stripe))
			}
		}
	}
}

func (b books) subtractStored(tx *Tx) {
	for key, value := range tx.scan(slotsTable, nil, nil) {
		slot, at := &record.Slot{}, len(key)-8
		tx.decode(slotsTable, value, slot)
		b.add(slotsTable, key, -slot.Bytes)
		b.add(slotsByFillTable, slices.Concat(key[:at], numberKey(uint64(slot.Bytes)), key[at:]), 1)
	}
	for key := range tx.scan(requestsTable, nil, nil) {
		b.add(requestAgesTable, key, 1)
		b.add("request count", nil, 1)
	}
	// Some keys begin with a lease or a time that the record does not have.
	for t, skip := range map[table]int{
		contentsTable: 0, usersTable: 0, nodeStripesTable: 0, slotsByFillTable: 0, leasedTable: 8, deadStripesTable: 8, requestAgesTable: 8,
		stripeUseTable: 0, smallTable: 8, wasteTable: 8, uploadAgesTable: 0, partsTable: 0,
	} {
		for key := range tx.scan(t, nil, nil) {
			b.add(t, key[skip:], -1)
		}
	}
	for node := range tx.scan(nodeUseTable, nil, nil) {
		b.add("node blocks", node, -tx.NodeUse(string(node)).Blocks)
		b.add("node bytes", node, -tx.NodeUse(string(node)).Bytes)
	}
	cluster := tx.Cluster()
	b.add("object count", nil, -cluster.Objects)
	b.add("object bytes", nil, -cluster.ObjectBytes)
	b.add("stripe bytes", nil, -cluster.StripeBytes)
	b.add("dead bytes", nil, -cluster.DeadBytes)
	b.add("small count", nil, -cluster.SmallStripes)
	b.add("request count", nil, -cluster.RememberedRequests)
	for code, use := range cluster.LayoutUses {
		b.add("stripe count", []byte(code), -use.Stripes)
		b.add("live count", []byte(code), -use.LiveStripes)
	}
}
