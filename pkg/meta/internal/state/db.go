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
	path        string
	onDamage    func(*damage.Error)
	foundDamage atomic.Pointer[damage.Error]
	digests     digestHistory

	// applyMu is held across each change, and across each step of a walk. It is taken first.
	applyMu sync.Mutex
	walks   []*walk

	// fileMu is held for writing only to swap or close the file.
	fileMu sync.RWMutex
	bolt   *bolt.DB // nil unless it is open

	// configMu is held for writing across a commit that changes the config, so
	// that a reader's config always matches its transaction.
	configMu sync.RWMutex
	config   *ClusterConfig
}

// New returns a database that is not open yet. onDamage is told of the first damage
// that a call meets, and must not block.
func New(path string, onDamage func(*damage.Error)) *DB {
	return &DB{path: path, onDamage: onDamage, config: &ClusterConfig{Level: level.First}}
}

// Path returns the name of the database's file.
func (db *DB) Path() string { return db.path }

// Close closes the file, once the open views have ended. It may be opened again.
func (db *DB) Close() error {
	db.fileMu.Lock()
	defer db.fileMu.Unlock()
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

// ClusterConfig returns the latest nodes, layouts and settings.
func (db *DB) ClusterConfig() *ClusterConfig {
	db.configMu.RLock()
	defer db.configMu.RUnlock()
	return db.config
}

// MarkDamaged makes every later call fail with the given damage, as damage that the database
// found itself would.
func (db *DB) MarkDamaged(found *damage.Error) {
	if db.foundDamage.CompareAndSwap(nil, found) && db.onDamage != nil {
		db.onDamage(found)
	}
}

// use runs work on the open file, and marks the database as damaged if that meets damage.
func (db *DB) use(work func() error) error {
	db.fileMu.RLock()
	defer db.fileMu.RUnlock()
	if found := db.foundDamage.Load(); found != nil {
		return found
	}
	if db.bolt == nil {
		return ErrClosed
	}
	err := damage.Catch(db.path, work)
	if found := damage.Of(err); found != nil && found.Path == db.path {
		db.MarkDamaged(found)
	}
	return err
}

func (db *DB) begin(writable bool) (*Tx, error) {
	db.configMu.RLock()
	defer db.configMu.RUnlock()
	b, err := db.bolt.Begin(writable)
	if err != nil {
		return nil, err
	}
	return &Tx{bolt: b, path: db.path, ClusterConfig: db.config, format: formatAt(db.config.Level, db.config.Migrating)}, nil
}

// View runs read on a view. Views must not nest.
func (db *DB) View(read func(*Tx) error) error {
	return db.use(func() error {
		tx, err := db.begin(false)
		if err != nil {
			return err
		}
		defer func() { _ = tx.bolt.Rollback() }() // A view has nothing to undo.
		err = read(tx)
		if tx.err != nil {
			return tx.err
		}
		return err
	})
}

// update commits what change does. The caller holds applyMu, or is the only user.
func (db *DB) update(change func(*Tx)) error {
	return db.use(func() error {
		tx, err := db.begin(true)
		if err != nil {
			return err
		}
		defer func() { _ = tx.bolt.Rollback() }() // It does nothing after Commit.
		before := tx.ClusterConfig
		tx.walks = db.walks
		change(tx)
		// The applied index is stored with the changes, so a replay applies each entry once.
		tx.saveCluster()
		if tx.err != nil {
			return tx.err
		}
		if tx.ClusterConfig == before {
			return tx.bolt.Commit()
		}
		db.configMu.Lock()
		defer db.configMu.Unlock()
		if err := tx.bolt.Commit(); err != nil {
			return err
		}
		db.config = tx.ClusterConfig
		return nil
	})
}
