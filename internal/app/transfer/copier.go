package transfer

import "github.com/d3store/d3store/pkg/client"

// Copier moves objects between a cluster and local files.
type Copier struct {
	Client *client.Client
	// Warn reports a file that failed or was skipped. A batch makes one call at a time.
	Warn func(format string, args ...any)
}
