package state

import (
	"bytes"
	"context"
	"slices"
	"time"

	"github.com/d3store/d3store/internal/base/pause"
	"github.com/d3store/d3store/pkg/meta/internal/boltfile"
)

// No entry is applied during a step of a walk, so a step is short.
const (
	walkStepRecords = 500
	walkStepBytes   = 1 << 20
)

// walk reads every record, a step at a time, while entries go on being applied. Each
// record must pass its CRC, and each table must add up to its stored sum, which
// also finds a record that has vanished. DB.applyMu guards it.
type walk struct {
	position int    // of the table that it is in
	from     []byte // the keys below this have been read
	sum      uint64 // of the records with those keys, as they are now
	records  int64
}

// recordChanged keeps the sum up to date when an entry changes a record that has been read.
func (w *walk) recordChanged(t table, key []byte, change uint64) {
	if w.position < len(tables) && tables[w.position] == t && bytes.Compare(key, w.from) < 0 {
		w.sum += change
	}
}

// step reads the next few records, and reports whether the walk has ended.
func (w *walk) step(tx *Tx) bool {
	present := tablesAt(tx.Level)
	left := stepBudget{records: walkStepRecords, bytes: walkStepBytes}
	for w.position < len(present) {
		t := tx.table(present[w.position])
		if !w.readTable(t, &left) {
			return false
		}
		if tx.format.checked && w.sum != tx.Cluster().TableSums[t.position] {
			tx.panicDamaged("table %s has lost or gained records", t.name)
		}
		*w = walk{position: w.position + 1, records: w.records}
	}
	return true
}

// readTable reads on in a table until the budget is spent, and reports whether it has reached
// the end.
func (w *walk) readTable(t *openTable, left *stepBudget) bool {
	var previous []byte
	cursor := t.cursor()
	for key, value := cursor.seek(w.from); key != nil; key, value = cursor.next() {
		if bytes.Compare(key, previous) <= 0 {
			t.tx.panicDamaged("the keys of table %s are out of order", t.name)
		}
		if !left.spend(len(value)) {
			w.from = bytes.Clone(key)
			return false
		}
		w.sum += t.hash(key, value)
		w.records++
		previous = key
	}
	return true
}

// Walk checks every record, with a rest after each step, and returns how many it read.
func (db *DB) Walk(ctx context.Context, rest time.Duration) (records int64, err error) {
	w := &walk{}
	db.applyMu.Lock()
	db.walks = append(db.walks, w)
	db.applyMu.Unlock()
	defer func() {
		db.applyMu.Lock()
		defer db.applyMu.Unlock()
		db.walks = slices.DeleteFunc(db.walks, func(other *walk) bool { return other == w })
	}()
	for {
		records, ended, err := db.stepWalk(w)
		switch {
		case ended || err != nil:
			return records, err
		case ctx.Err() != nil, rest > 0 && !pause.For(ctx, rest):
			return records, ctx.Err()
		}
	}
}

func (db *DB) stepWalk(w *walk) (records int64, ended bool, err error) {
	db.applyMu.Lock()
	defer db.applyMu.Unlock()
	err = db.View(func(tx *Tx) error {
		ended = w.step(tx)
		return nil
	})
	return w.records, ended, err
}

// CheckPages checks the file's tree of pages, as Open does.
func (db *DB) CheckPages() error {
	return db.View(func(tx *Tx) error { return boltfile.CheckView(tx.bolt) })
}
