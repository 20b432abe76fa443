package repair

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/d3store/d3store/pkg/codec"
)

// share is the part of a set of blocks that lies in one rack.
type share struct {
	rack   int
	blocks codec.Set
}

// byRack splits blocks by rack, in the order of each rack's first block.
func (d *draft) byRack(blocks codec.Set) []share {
	var shares []share
	for blocks != 0 {
		rack := d.rackOf[d.at[(blocks&-blocks-1).Len()]]
		here := d.inRack(rack) & blocks
		shares = append(shares, share{rack, here})
		blocks &^= here
	}
	return shares
}

// solvable returns those of the lost blocks that the readable ones determine.
// An LRC can mend one local group when the stripe as a whole is beyond repair.
func (d *draft) solvable(lost codec.Set) (codec.Set, error) {
	if d.code.Recoverable(d.all() &^ d.readable) {
		return lost, nil
	}
	var solvable codec.Set
	for _, index := range lost.Indexes() {
		if _, err := d.code.Solve(index, d.readable.Indexes()); err == nil {
			solvable = solvable.With(index)
		}
	}
	if solvable == 0 {
		return 0, fmt.Errorf("%w: blocks %v of a stripe of %s cannot be read", ErrUnrecoverable, (d.all() &^ d.readable).Indexes(), d.code)
	}
	return solvable, nil
}

// cheapestHelpers returns the blocks from which a rack can rebuild the lost ones
// with the least traffic, and that traffic. The lost blocks must be solvable.
func (d *draft) cheapestHelpers(lost codec.Set, rack int) (helpers codec.Set, traffic int) {
	var damaged []int
	for _, index := range lost.Indexes() {
		damaged = append(damaged, d.rack(d.at[index]))
	}
	rank := func(s share) int {
		switch {
		case s.rack == rack:
			return -4 * codec.MaxBlocks
		case slices.Contains(damaged, s.rack):
			// Its uplink would otherwise take part in every repair of its node.
			return -2*s.blocks.Len() + 1
		}
		return -2 * s.blocks.Len()
	}
	shares := d.byRack(d.readable)
	slices.SortFunc(shares, func(a, b share) int {
		return cmp.Or(cmp.Compare(rank(a), rank(b)), cmp.Compare(stir(d.seed, a.rack), stir(d.seed, b.rack)))
	})
	preferred := make([]int, 0, d.readable.Len())
	for _, s := range shares {
		preferred = append(preferred, s.blocks.Indexes()...)
	}
	helpers = d.firstHelpers(lost, preferred)
	traffic = d.traffic(helpers, lost, rack)
	if local := d.localHelpers(lost); local != 0 && d.traffic(local, lost, rack) <= traffic {
		return local, d.traffic(local, lost, rack)
	}
	return helpers, traffic
}

// traffic counts, for each other rack, a sum per lost block or its helpers as
// they are, whichever is fewer.
func (d *draft) traffic(helpers, lost codec.Set, rack int) int {
	traffic := 0
	for _, s := range d.byRack(helpers &^ d.inRack(rack)) {
		traffic += min(s.blocks.Len(), lost.Len())
	}
	return traffic
}

// firstHelpers returns the earliest of the preferred blocks that suffice.
func (d *draft) firstHelpers(lost codec.Set, preferred []int) codec.Set {
	if d.code.LocalGroups() == 0 {
		return codec.SetOf(preferred[:d.code.DataBlocks()]...)
	}
	var helpers codec.Set
	for _, index := range lost.Indexes() {
		// A failure here comes up again, and is reported, when the sums are made.
		coefficients, _ := d.code.Solve(index, preferred)
		for i, coefficient := range coefficients {
			if coefficient != 0 {
				helpers = helpers.With(preferred[i])
			}
		}
	}
	return helpers
}

// localHelpers returns the rest of the lost blocks' local groups, or nothing if
// those do not suffice.
func (d *draft) localHelpers(lost codec.Set) codec.Set {
	var helpers codec.Set
	for _, index := range lost.Indexes() {
		local := d.code.LocalGroup(index)
		if local < 0 {
			return 0
		}
		for other := range d.code.Blocks() {
			if other != index && d.code.LocalGroup(other) == local {
				helpers = helpers.With(other)
			}
		}
	}
	if helpers&^d.readable != 0 {
		return 0
	}
	return helpers
}

// randomHelpers is the baseline's choice. It still repairs an LRC locally.
func (d *draft) randomHelpers(lost codec.Set) codec.Set {
	if local := d.localHelpers(lost); local != 0 {
		return local
	}
	preferred := d.readable.Indexes()
	for i := range preferred {
		j := stir(d.seed, codec.MaxBlocks+i) % uint64(i+1)
		preferred[i], preferred[j] = preferred[j], preferred[i]
	}
	return d.firstHelpers(lost, preferred)
}

// recipe is a lost block as a sum: the coefficient of each block of the stripe.
type recipe [codec.MaxBlocks]byte

func (r *recipe) uses() codec.Set {
	var blocks codec.Set
	for index, coefficient := range r {
		if coefficient != 0 {
			blocks |= 1 << index
		}
	}
	return blocks
}

func (d *draft) recipeFor(index int, helpers codec.Set) (recipe, error) {
	var r recipe
	from := helpers.Indexes()
	coefficients, err := d.code.Solve(index, from)
	if err != nil {
		return r, fmt.Errorf("rebuild block %d from blocks %v: %w", index, from, err)
	}
	for i, helper := range from {
		r[helper] = coefficients[i]
	}
	return r, nil
}
