package state

import (
	"maps"
	"slices"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/pkg/meta/internal/record"
)

// A large layout has millions of slots, so only those that have been used have
// a record. The others are found by counting up from LayoutUse.FreshSlot.

// slotBytes is how much a stripe weighs on its slot. A pending one counts in
// full, so that writers running side by side take different slots.
func slotBytes(stripe *api.Stripe) int64 {
	if stripe.GetState() == dead {
		return 0
	}
	return stripe.GetLength()
}

// nextPosition returns a position in the emptiest slot; ties go to the lowest.
func (tx *Tx) nextPosition(layout *Layout) uint64 {
	code := layout.Record.Code
	slots := uint64(layout.Slots())
	use := tx.layoutUse(code)
	for use.FreshSlot < slots && tx.has(slotsTable, nameKey(code, use.FreshSlot)) {
		use.FreshSlot++
	}
	index := use.FreshSlot
	if key := tx.firstKey(slotsByFillTable, nameKey(code)); key != nil {
		bytes := decodeNumber(key)
		emptiest := decodeNumber(key[8:])
		noFreshSlot := index == slots
		if noFreshSlot || bytes == 0 && emptiest < index {
			index = emptiest
		}
	}
	var turn uint64
	tx.changeSlot(code, index, func(slot *record.Slot) {
		turn = slot.Turns
		slot.Turns++
	})
	return index + slots*turn
}

func (tx *Tx) fillSlot(stripe *api.Stripe, bytes int64) {
	index := stripe.Position % uint64(tx.Layouts[stripe.Code].Slots())
	tx.changeSlot(stripe.Code, index, func(slot *record.Slot) { slot.Bytes += bytes })
}

func (tx *Tx) changeSlot(code string, index uint64, change func(*record.Slot)) {
	slot := &record.Slot{}
	if tx.get(slotsTable, nameKey(code, index), slot) {
		tx.remove(slotsByFillTable, nameKey(code, uint64(slot.Bytes), index))
	}
	change(slot)
	tx.put(slotsTable, nameKey(code, index), slot)
	tx.putKey(slotsByFillTable, nameKey(code, uint64(slot.Bytes), index))
}

func (tx *Tx) clearSlots(code string) {
	tx.clear(slotsTable, nameKey(code))
	tx.clear(slotsByFillTable, nameKey(code))
	tx.layoutUse(code).FreshSlot = 0
}

// recountSlots follows a change in the number of slots, which regroups the
// stripes.
func (tx *Tx) recountSlots(code string, slots uint64) {
	tx.clearSlots(code)
	counted := map[uint64]*record.Slot{}
	for stripe := range tx.Stripes(0) {
		if stripe.Code != code {
			continue
		}
		index := stripe.Position % slots
		if counted[index] == nil {
			counted[index] = &record.Slot{}
		}
		counted[index].Bytes += slotBytes(stripe)
		counted[index].Turns = max(counted[index].Turns, stripe.Position/slots+1)
	}
	for _, index := range slices.Sorted(maps.Keys(counted)) {
		tx.changeSlot(code, index, func(slot *record.Slot) {
			slot.Bytes = counted[index].Bytes
			slot.Turns = counted[index].Turns
		})
	}
}
