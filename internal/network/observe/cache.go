package observe

import (
	"context"
	"sync"
	"time"

	"github.com/d3store/d3store/api"
)

const (
	statusLifetime = 500 * time.Millisecond
	// Longer than an election, shorter than Prometheus's default scrape timeout.
	statusTimeout = 4 * time.Second
)

// statusCache caches the cluster's status, so that browsers and scrapers, however many,
// cost the leader at most two Status calls a second.
type statusCache struct {
	lifetime context.Context
	fetch    func(context.Context) (*api.StatusResponse, error)
	now      func() time.Time

	mu      sync.Mutex
	expires time.Time
	status  *api.StatusResponse
	err     error
}

// get returns the cached status, and fetches it first if it is stale. It caches failures
// too, or each waiting caller would wait out a timeout of its own in turn.
func (c *statusCache) get() (*api.StatusResponse, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.now().Before(c.expires) {
		ctx, cancel := context.WithTimeout(c.lifetime, statusTimeout)
		defer cancel()
		c.status, c.err = c.fetch(ctx)
		c.expires = c.now().Add(statusLifetime)
	}
	return c.status, c.err
}
