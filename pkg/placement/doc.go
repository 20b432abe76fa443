// Package placement decides which nodes hold the blocks of each stripe.
//
// A [Layout] follows D³ (Xu, Lyu, Li, Li and Xu, "Deterministic Data
// Distribution for Efficient Recovery in Erasure-Coded Storage Systems"). It
// cuts a stripe into groups, puts each group in a rack of its own, and varies
// racks and nodes from stripe to stripe so that the repair of any node loads
// the other racks evenly. It uses the paper's orthogonal arrays where they
// exist, and a searched table elsewhere. [Random] and [Hash] are the paper's
// two baselines.
//
// The package does no I/O and reads no clock. The same input gives the same
// layout, in whatever order the nodes are listed.
//
// # The caller's duties
//
// Store a layout with [Layout.MarshalBinary] and load it with [Unmarshal].
// Never call [New] to get it back: a later release may search differently,
// whereas a stored layout gives the same homes for ever.
//
// Give each stripe a position and keep it for the stripe's life. Its slot is
// the position modulo [Layout.Slots]. A new stripe should take the emptiest
// slot, the lowest of equals, at position slot + Slots()·turn, where turn
// counts the stripes that the slot has had. Slots are ordered so that the first
// few of them are already close to balanced.
//
// When nodes come or go, call [Layout.Change] and move the blocks whose
// [Layout.Home] differs. The number of slots may change; positions do not.
// Compare [Layout.SurvivesRack] before and after.
package placement
