//go:build history

package upgrade

import (
	"path/filepath"
	"testing"

	bolt "go.etcd.io/bbolt"

	"github.com/d3store/d3store/e2e/internal/rig"
)

// recordCounts says how far a database has been migrated.
type recordCounts struct{ plain, checked int }

// countRecords reads the database of a stopped member. The first byte of each value
// is its format, as docs/formats.md has it.
func countRecords(t *testing.T, p *rig.Process) (counts recordCounts) {
	t.Helper()
	db, err := bolt.Open(filepath.Join(p.Dir, "state.db"), 0, &bolt.Options{ReadOnly: true, Timeout: rig.Timeout})
	rig.Must(t, err)
	defer db.Close()
	rig.Must(t, db.View(func(tx *bolt.Tx) error {
		return tx.ForEach(func(_ []byte, table *bolt.Bucket) error {
			return table.ForEach(func(_, value []byte) error {
				if value[0] == 1 {
					counts.plain++
				} else {
					counts.checked++
				}
				return nil
			})
		})
	}))
	return counts
}

// lastTransaction returns the number of the last transaction in a member's database.
func lastTransaction(t *testing.T, p *rig.Process) uint64 {
	t.Helper()
	header, err := rig.ReadBoltHeader(filepath.Join(p.Dir, "state.db"))
	rig.Must(t, err)
	return header.Transaction
}
