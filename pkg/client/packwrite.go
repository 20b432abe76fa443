package client

import (
	"bytes"
	"io"
	"slices"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/extents"
	"github.com/d3store/d3store/internal/base/fault"
)

// writePack stores and commits a pack, and gives each of its puts a result or an error.
func (p *packer) writePack(pack []*pendingPut, busy bool) {
	// Empty objects need no stripe, and would only waste one that was reserved ahead.
	hasBytes := slices.ContainsFunc(pack, func(pending *pendingPut) bool { return len(*pending.data) > 0 })
	var reserved *api.ReserveResponse
	if hasBytes {
		reserved = p.takeReservation()
	}
	reserveNext := busy && hasBytes
	err := p.storeAndCommit(pack, reserved, reserveNext)
	// The bytes are still here, so a pack can start again on a new lease, or on other nodes.
	leaseClosed := reserved != nil && fault.Reason(err) == api.Reason_REASON_LEASE_CLOSED
	nodesFailed := fault.Reason(err) == api.Reason_REASON_TOO_FEW_NODES && len(p.stripes.AvoidedNodes()) > 0
	if leaseClosed || nodesFailed {
		err = p.storeAndCommit(pack, nil, reserveNext)
	}
	for _, pending := range pack {
		if pending.result == nil && pending.err == nil {
			pending.err = err
		}
		releaseHead(pending.data)
	}
}

func (p *packer) storeAndCommit(pack []*pendingPut, reserved *api.ReserveResponse, reserveNext bool) error {
	var readers []io.Reader
	var size int64
	for _, pending := range pack {
		readers = append(readers, bytes.NewReader(*pending.data))
		size += pending.size()
	}
	writer := p.stripes.NewWriter(p.ctx, "", reserved)
	defer writer.Close()
	stored, err := writer.Store(io.MultiReader(readers...), size)
	if err != nil {
		return err
	}
	request := &api.CommitRequest{}
	if reserveNext {
		request.Next = &api.ReserveRequest{Avoid: p.stripes.AvoidedNodes()}
	}
	sent := p.markSent(pack, stored)
	for _, pending := range sent {
		request.Puts = append(request.Puts, pending.put)
	}
	response, err := writer.Commit(request)
	if err != nil {
		return err
	}
	if response.Next != nil {
		p.keepReservation(response.Next)
	}
	for i, pending := range sent {
		pending.result = response.Results[i]
	}
	return nil
}

// markSent gives each put its share of the stored extents, and returns those whose callers
// still wait. From now on they cannot be withdrawn.
func (p *packer) markSent(pack []*pendingPut, stored []*api.Extent) (sent []*pendingPut) {
	p.mu.Lock()
	defer p.mu.Unlock()
	var offset int64
	for _, pending := range pack {
		pending.put.Extents = extents.Clip(stored, offset, pending.size())
		offset += pending.size()
		pending.err = pending.ctx.Err()
		if pending.err == nil {
			pending.sent = true
			sent = append(sent, pending)
		}
	}
	return sent
}
