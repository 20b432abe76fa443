package stripeio

import (
	"context"
	"slices"
	"time"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/stripeinfo"
	"github.com/d3store/d3store/pkg/codec"
)

// stragglerGrace is how much longer than the others a node may take over a step. It gets as
// long again as they took too, since on a busy client or network all times vary more.
const stragglerGrace = 2 * time.Second

// inTurn runs do for one block after another, and marks those for which it fails as missing.
func (s *stripeWriter) inTurn(indexes []int, do func(index int) error) (allWorked bool) {
	allWorked = true
	for _, index := range indexes {
		if err := do(index); err != nil {
			s.markMissing(index, err)
			allWorked = false
		}
	}
	return allWorked
}

// inParallel is inTurn for all the blocks at once. It also gives up on stragglers: once the
// blocks that are done could stand in for the rest, those get only a little longer.
func (s *stripeWriter) inParallel(indexes []int, do func(index int) error) (allWorked bool) {
	errs := make([]error, s.code.Blocks())
	done := make(chan int, len(indexes))
	// No goroutine changes a block's node, so this stays true while they run.
	holders := stripeinfo.Holders(s.stripe)
	began := time.Now()
	for _, index := range indexes {
		go func() {
			errs[index] = do(index)
			done <- index
		}()
	}
	running := codec.SetOf(indexes...)
	missing := s.missing()
	var overdue <-chan time.Time
	for running != 0 {
		select {
		case index := <-done:
			running = running.Without(index)
			if errs[index] != nil {
				missing = missing.With(index)
			}
			if running != 0 && 2*running.Len() <= len(indexes) && s.code.Recoverable(missing|running) && overdue == nil {
				overdue = time.After(stragglerGrace + time.Since(began))
			}
		case <-overdue:
			if s.canDoWithout(holders, missing|running) {
				for _, index := range running.Indexes() {
					s.cancels[index](errSlow)
				}
			} else {
				// Fewer may be left by then, or a substitute may have come back.
				overdue = time.After(stragglerGrace)
			}
		}
	}
	return s.inTurn(indexes, func(index int) error { return errs[index] })
}

// canDoWithout reports whether the stripe could be made durable without the nodes of some
// blocks. If it could not, waiting for them is the write's only chance.
func (s *stripeWriter) canDoWithout(holders []string, blocks codec.Set) bool {
	if stripeinfo.Durable(s.code, blocks) {
		return true
	}
	if !s.code.Recoverable(blocks) {
		return false
	}
	request := &api.SubstituteRequest{Stripe: &api.Stripe{Code: s.stripe.Code, Position: s.stripe.Position}, Avoid: slices.Clone(s.failedNodes)}
	for index, node := range holders {
		block := &api.Block{Node: node}
		if blocks.Has(index) {
			request.Avoid = append(request.Avoid, node)
			block.Node = ""
		}
		request.Stripe.Blocks = append(request.Stripe.Blocks, block)
	}
	ctx, cancel := context.WithTimeout(s.ctx, stragglerGrace)
	defer cancel()
	response, err := s.meta.Substitute(ctx, request)
	return err == nil && stripeinfo.Durable(s.code, stripeinfo.Unplaced(response.Placed))
}
