package state

import (
	"iter"
	"slices"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/fault"
)

// Leases yields the open leases.
func (tx *Tx) Leases() iter.Seq[uint64] { return tx.ids(leasesTable, nil, 0) }

// CheckLease returns an error if a lease is not open.
func (tx *Tx) CheckLease(lease uint64) error {
	if !tx.has(leasesTable, numberKey(lease)) {
		return fault.Errorf(api.Reason_REASON_LEASE_CLOSED,
			"the write was out of touch for longer than lease-time and was given up; nothing was stored, so try again")
	}
	return nil
}

// abort closes a lease, and has the nodes look for copies of the stripes that were given up.
func (tx *Tx) abort(request *api.AbortRequest) {
	tx.closeLease(request.Lease)
	for _, id := range request.Stripes {
		if !tx.has(stripesTable, numberKey(id)) {
			tx.changes.Abandoned = append(tx.changes.Abandoned, id)
		}
	}
}

// closeLease forgets the lease's pending stripes. Nobody can have read them, so
// they need no grace.
func (tx *Tx) closeLease(lease uint64) {
	for _, id := range slices.Collect(tx.ids(leasedTable, numberKey(lease), 0)) {
		tx.saveStripe(tx.Stripe(id), nil)
		tx.remove(leasedTable, numberKey(lease, id))
		tx.changes.Abandoned = append(tx.changes.Abandoned, id)
	}
	tx.remove(leasesTable, numberKey(lease))
	tx.remove(leasesAheadTable, numberKey(lease))
}

// closeLeasesAhead closes the leases that were reserved ahead of a put. It comes before a
// change of nodes or layouts, so that a put which begins after the change cannot use a stripe
// that was placed before it. Their writers still have the bytes, and reserve again.
func (tx *Tx) closeLeasesAhead() {
	for _, lease := range slices.Collect(tx.ids(leasesAheadTable, nil, 0)) {
		tx.closeLease(lease)
	}
}
