package state

import (
	"errors"
	"sync"
	"sync/atomic"

	bolt "go.etcd.io/bbolt"

	"github.com/d3store/d3store/internal/base/level"
	"github.com/d3store/d3store/pkg/meta/internal/damage"
)

// ErrClosed is the error of using a database that is not open.
var ErrClosed = errors.New("the database is not open")

// DB is the state. It is safe for concurrent use. Once it has met damage, it
// returns that from every call, until it is replaced.
type DB struct {
	path      string
	onDamage  func(*damage.Error)
	condemned atomic.Pointer[damage.Error]
	digests   digestHistory

	// applying is held across each change, and across each step of a walk. It is taken first.
	applying sync.Mutex
	walks    []*walk

	// files is held for writing only to swap or close the file.
	files sync.RWMutex
	bolt  *bolt.DB // nil unless it is open

	// publish is held for writing across a commit that changes the shape, so
	// that a reader's shape always matches its transaction.
	publish sync.RWMutex
	shape   *Shape
}

// New returns a database that is not open yet. onDamage hears of the first damage
// that a call meets, and must not block.
func New(path string, onDamage func(*damage.Error)) *DB {
	return &DB{path: path, onDamage: onDamage, shape: &Shape{Level: level.First}}
}

// Path returns the name of the database's file.
func (db *DB) Path() string { return db.path }

// Close waits for open views. The database may be opened again.
func (db *DB) Close() error {
	db.files.Lock()
	defer db.files.Unlock()
	return db.closeFile()
}

func (db *DB) closeFile() error {
	if db.bolt == nil {
		return nil
	}
	err := db.bolt.Close()
	db.bolt = nil
	return err
}

// Shape returns the latest nodes, layouts and settings.
func (db *DB) Shape() *Shape {
	db.publish.RLock()
	defer db.publish.RUnlock()
	return db.shape
}

// Condemn stops the database from serving, as damage that it found itself would.
func (db *DB) Condemn(found *damage.Error) {
	if db.condemned.CompareAndSwap(nil, found) && db.onDamage != nil {
		db.onDamage(found)
	}
}

// use runs work on the open file, and condemns the database if that meets damage.
func (db *DB) use(work func() error) error {
	db.files.RLock()
	defer db.files.RUnlock()
	if found := db.condemned.Load(); found != nil {
		return found
	}
	if db.bolt == nil {
		return ErrClosed
	}
	err := damage.Catch(db.path, work)
	if found := damage.Of(err); found != nil && found.Path == db.path {
		db.Condemn(found)
	}
	return err
}

func (db *DB) begin(writable bool) (*Tx, error) {
	db.publish.RLock()
	defer db.publish.RUnlock()
	b, err := db.bolt.Begin(writable)
	if err != nil {
		return nil, err
	}
	return &Tx{bolt: b, path: db.path, Shape: db.shape, format: formatAt(db.shape.Level, db.shape.Migrating)}, nil
}

// View runs read on a view. Views must not nest.
func (db *DB) View(read func(*Tx) error) error {
	return db.use(func() error {
		tx, err := db.begin(false)
		if err != nil {
			return err
		}
		defer func() { _ = tx.bolt.Rollback() }() // A view has nothing to undo.
		if err := read(tx); tx.err == nil {
			return err
		}
		return tx.err
	})
}

// update commits what change does. The caller holds applying, or is the only user.
func (db *DB) update(change func(*Tx)) error {
	return db.use(func() error {
		tx, err := db.begin(true)
		if err != nil {
			return err
		}
		defer func() { _ = tx.bolt.Rollback() }() // It does nothing after Commit.
		before := tx.Shape
		tx.walks = db.walks
		change(tx)
		// The applied index is stored with the changes, so a replay applies each entry once.
		tx.saveCluster()
		if tx.err != nil {
			return tx.err
		}
		if tx.Shape == before {
			return tx.bolt.Commit()
		}
		db.publish.Lock()
		defer db.publish.Unlock()
		if err := tx.bolt.Commit(); err != nil {
			return err
		}
		db.shape = tx.Shape
		return nil
	})
}
