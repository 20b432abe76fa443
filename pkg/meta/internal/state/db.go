package state

import (
	"errors"
	"fmt"
	"io"
	"os"
	"runtime"
	"strconv"
	"sync"
	"time"

	bolt "go.etcd.io/bbolt"

	"github.com/d3store/d3store/internal/vfs"
)

// Format is the version of the database and of Raft entries.
const Format = 1

// DB is the state. It is safe for concurrent use.
type DB struct {
	path string

	// files is held for writing only to swap or close the file.
	files sync.RWMutex
	bolt  *bolt.DB

	// publish is held for writing across a commit that changes the shape, so
	// that a reader's shape always matches its transaction.
	publish sync.RWMutex
	shape   *Shape
}

// Open opens or creates the database.
func Open(path string) (*DB, error) {
	db := &DB{path: path}
	if err := db.open(); err != nil {
		return nil, fmt.Errorf("open %s: %w", path, err)
	}
	return db, nil
}

// BoltOptions suits both the state and the Raft log.
func BoltOptions() *bolt.Options {
	options := &bolt.Options{
		Timeout: time.Second,
		// The list of free pages is rebuilt on opening, so no commit needs it.
		NoFreelistSync: true,
		FreelistType:   bolt.FreelistMapType,
	}
	// A writer that must remap waits for every reader, a snapshot's included.
	// Windows would grow the file to this size.
	if runtime.GOOS != "windows" {
		options.InitialMmapSize = 1 << (strconv.IntSize/8 + 26)
	}
	return options
}

func (db *DB) open() (err error) {
	if db.bolt, err = bolt.Open(db.path, 0o600, BoltOptions()); err != nil {
		return err
	}
	db.bolt.AllocSize = 1 << 20
	var shape *Shape
	err = db.bolt.Update(func(b *bolt.Tx) error {
		tx := &Tx{bolt: b}
		if format := tx.Cluster().Format; format > Format {
			return newerFormat("database", format)
		}
		for _, table := range tables {
			if _, err := b.CreateBucketIfNotExists([]byte(table)); err != nil {
				return err
			}
		}
		tx.Cluster().Format = Format
		tx.put(clusterTable, clusterKey, tx.Cluster())
		shape = tx.loadShape(nil)
		return tx.err
	})
	if err != nil {
		return errors.Join(err, db.bolt.Close())
	}
	db.publish.Lock()
	defer db.publish.Unlock()
	db.shape = shape
	return nil
}

func newerFormat(what string, format uint32) error {
	return fmt.Errorf("the %s has format %d, and this metaserver knows format %d; upgrade it", what, format, Format)
}

// Close waits for open views.
func (db *DB) Close() error {
	db.files.Lock()
	defer db.files.Unlock()
	return db.bolt.Close()
}

// Shape returns the latest nodes, layouts and settings.
func (db *DB) Shape() *Shape {
	db.publish.RLock()
	defer db.publish.RUnlock()
	return db.shape
}

// begin opens a view, which the caller must End.
func (db *DB) begin() (*Tx, error) {
	db.files.RLock()
	db.publish.RLock()
	defer db.publish.RUnlock()
	b, err := db.bolt.Begin(false)
	if err != nil {
		db.files.RUnlock()
		return nil, err
	}
	return &Tx{bolt: b, Shape: db.shape, release: db.files.RUnlock}, nil
}

// View runs read on a view. A damaged record outranks read's own error, which
// it may have caused. Views must not nest.
func (db *DB) View(read func(*Tx) error) error {
	tx, err := db.begin()
	if err != nil {
		return err
	}
	defer tx.End()
	if err := read(tx); tx.err == nil {
		return err
	}
	return tx.err
}

// Replace swaps in a database that Tx.WriteTo wrote.
func (db *DB) Replace(r io.Reader) error {
	temporary := db.path + ".new"
	file, err := os.OpenFile(temporary, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	if _, err := io.Copy(file, r); err != nil {
		return errors.Join(err, file.Close(), os.Remove(temporary))
	}
	db.files.Lock()
	defer db.files.Unlock()
	if err := db.bolt.Close(); err != nil {
		return errors.Join(err, file.Close())
	}
	return errors.Join(vfs.Publish(vfs.OS, file, temporary, db.path), db.reopen())
}

// reopen leaves the closed handle in place on failure, so that later calls get
// an error instead of a nil pointer.
func (db *DB) reopen() error {
	closed := db.bolt
	err := db.open()
	if err != nil {
		db.bolt = closed
	}
	return err
}
