package client

import (
	"slices"
	"time"

	"github.com/d3store/d3store/api"
)

// spare is a stripe that a busy packer has reserved ahead.
type spare struct {
	*api.ReserveResponse
	taken chan struct{}
}

// keepSpare offers a reservation to the next pack, and gives it back if none comes.
func (p *packer) keepSpare(reserved *api.ReserveResponse) {
	if reserved == nil {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	taken := make(chan struct{})
	p.spares = append(p.spares, spare{reserved, taken})
	p.running.Go(func() {
		select {
		case <-taken:
			return
		case <-p.ctx.Done():
		case <-time.After(busyWithin):
		}
		p.mu.Lock()
		at := slices.Index(p.spares, spare{reserved, taken})
		if at >= 0 {
			p.spares = slices.Delete(p.spares, at, at+1)
		}
		p.mu.Unlock()
		if at >= 0 {
			p.stripes.Abort(p.ctx, reserved.Lease, nil)
		}
	})
}

func (p *packer) takeSpare() *api.ReserveResponse {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.spares) == 0 {
		return nil
	}
	oldest := p.spares[0]
	p.spares = p.spares[1:]
	close(oldest.taken)
	return oldest.ReserveResponse
}
