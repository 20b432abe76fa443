package pause

import (
	"context"
	"time"
)

// For waits for d and reports true. It reports false as soon as ctx ends.
func For(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}
