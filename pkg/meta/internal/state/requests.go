package state

import (
	"time"

	"github.com/d3store/d3store/pkg/meta/internal/record"
)

const (
	// RememberFor is how long the result of a request is kept to answer a retry. It must
	// outlast a caller's retries. Level 1 applies entries with this value, so it is fixed.
	RememberFor      = time.Minute
	maxRemembered    = 1 << 20
	forgetPerCommand = 4
)

// rememberRequest keeps the result of a request, so that a retry gets the same.
func (tx *Tx) rememberRequest(request []byte, result *record.Result) {
	cluster := tx.Cluster()
	tx.put(requestsTable, request, result)
	tx.putKey(requestAgesTable, append(numberKey(uint64(cluster.Clock)), request...))
	cluster.RememberedRequests++
	tx.forgetRequests(forgetPerCommand)
}

// forgetRequests removes at most so many of the oldest results: those that are older than
// RememberFor, or beyond maxRemembered.
func (tx *Tx) forgetRequests(most int) {
	cluster := tx.Cluster()
	for range most {
		key := tx.firstKey(requestAgesTable, nil)
		if key == nil {
			return
		}
		age := time.Duration(cluster.Clock - int64(decodeNumber(key)))
		if age < RememberFor && cluster.RememberedRequests <= maxRemembered {
			return
		}
		tx.remove(requestAgesTable, key)
		tx.remove(requestsTable, key[8:])
		cluster.RememberedRequests--
	}
}
