package state

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/d3store/d3store/internal/base/level"
	"github.com/d3store/d3store/pkg/meta/internal/record"
)

// A step of a migration is one Raft entry, which holds up every other change. It
// ends at whichever of these it reaches first.
const (
	migrationStepRecords = 2000
	migrationStepBytes   = 4 << 20
)

// migration takes a database from the level below to its own.
type migration struct {
	newTables []table
	// rewrite is given every record once, in steps, while the cluster serves. Records
	// that are written meanwhile already have the new level, and may be given to it too.
	rewrite func(t *openTable, key, payload []byte)
}

// migrations has one for each level after the first.
var migrations = map[uint32]migration{
	level.Checked: {
		newTables: []table{tombstonesTable, mountPointsTable},
		rewrite:   (*openTable).write, // Writing a record again gives it its CRC.
	},
}

// NewerFormat returns the error for something that a later release has written.
func NewerFormat(what string, format uint32) error {
	return fmt.Errorf("%s has format %d, and this metaserver knows formats up to %d; upgrade it", what, format, level.Newest)
}

// tablesAt returns the tables that a database has at a level.
func tablesAt(clusterLevel uint32) []table {
	present := slices.Clone(tables)
	for later := clusterLevel + 1; later <= level.Newest; later++ {
		present = slices.DeleteFunc(present, func(t table) bool { return slices.Contains(migrations[later].newTables, t) })
	}
	return present
}

// startAtLevel takes a new cluster to its first level at once. The database holds nothing yet,
// so every migration is short.
func (tx *Tx) startAtLevel(startLevel uint32) {
	for next := tx.Cluster().Format + 1; next <= startLevel; next++ {
		tx.raiseLevel(next)
		for tx.Cluster().Migration != nil {
			tx.migrate()
		}
	}
}

// raiseLevel begins the migration to a level. It does nothing unless the cluster has
// finished the one below, so it is harmless to repeat.
func (tx *Tx) raiseLevel(to uint32) {
	cluster := tx.Cluster()
	m, known := migrations[to]
	if !known || to != cluster.Format+1 || cluster.Migration != nil {
		return
	}
	for _, t := range m.newTables {
		_, err := tx.bolt.CreateBucket([]byte(t))
		tx.noteError(err)
	}
	cluster.Format = to
	cluster.Migration = &record.Migration{}
	for len(cluster.TableSums) < len(tablesAt(to)) {
		cluster.TableSums = append(cluster.TableSums, 0)
	}
	tx.format = formatAt(to, true)
	tx.configChanged = true
}

// migrate takes one step of the migration, if one is under way.
func (tx *Tx) migrate() {
	cluster := tx.Cluster()
	progress := cluster.Migration
	if progress == nil {
		return
	}
	present := tablesAt(cluster.Format)
	left := stepBudget{records: migrationStepRecords, bytes: migrationStepBytes}
	for int(progress.Table) < len(present) {
		progress.From = tx.rewriteSome(present[progress.Table], progress.From, &left)
		if progress.From != nil {
			return
		}
		progress.Table++
	}
	cluster.Migration = nil
	tx.format = formatAt(cluster.Format, false)
	tx.configChanged = true
}

// rewriteSome rewrites a table's records from a key on, until the budget is spent. It returns
// the key to go on from, or nil at the end of the table. It collects before it writes, since a
// table must not change under a cursor.
func (tx *Tx) rewriteSome(t table, from []byte, left *stepBudget) (next []byte) {
	var keys, payloads [][]byte
	for key, payload := range tx.scan(t, nil, from) {
		if !left.spend(len(payload)) {
			next = bytes.Clone(key)
			break
		}
		keys = append(keys, bytes.Clone(key))
		payloads = append(payloads, bytes.Clone(payload))
	}
	rewrite := migrations[tx.Cluster().Format].rewrite
	for i, key := range keys {
		rewrite(tx.table(t), key, payloads[i])
	}
	return next
}

// stepBudget is what one step of a migration or of a walk may still read.
type stepBudget struct{ records, bytes int }

// spend reports whether there is room for one more record. The last one may be of any size.
func (b *stepBudget) spend(recordBytes int) bool {
	if b.records <= 0 || b.bytes <= 0 {
		return false
	}
	b.records--
	b.bytes -= recordBytes
	return true
}
