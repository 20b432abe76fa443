package state

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	bolt "go.etcd.io/bbolt"
	berrors "go.etcd.io/bbolt/errors"

	"github.com/d3store/d3store/internal/base/level"
	"github.com/d3store/d3store/internal/base/vfs"
	"github.com/d3store/d3store/pkg/meta/internal/boltfile"
	"github.com/d3store/d3store/pkg/meta/internal/damage"
	"github.com/d3store/d3store/pkg/meta/internal/record"
)

// Open is New and then DB.Open.
func Open(path string) (*DB, error) {
	db := New(path, nil)
	return db, db.Open()
}

// Open opens or creates the file, and checks all of it. It changes nothing in a file
// that exists, so an older release can still read it. Damage is a *damage.Error.
func (db *DB) Open() error { return db.openChecked(false) }

func (db *DB) openChecked(readOnly bool) error {
	// The log has whatever the last commit held.
	if err := boltfile.Check(db.path, true); err != nil {
		return err
	}
	db.fileMu.Lock()
	err := db.openFile(readOnly)
	db.fileMu.Unlock()
	if err == nil {
		_, err = db.Walk(context.Background(), 0)
	}
	if err != nil {
		return errors.Join(err, db.Close())
	}
	return nil
}

// openFile opens the bbolt file and loads the config. The caller holds fileMu.
func (db *DB) openFile(readOnly bool) error {
	file, err := bolt.Open(db.path, 0o600, boltfile.Options(readOnly))
	if errors.Is(err, berrors.ErrInvalid) || errors.Is(err, berrors.ErrChecksum) {
		return damage.In(db.path, "%v", err)
	}
	if err != nil {
		return fmt.Errorf("open %s: %w", db.path, err)
	}
	file.AllocSize = 1 << 20
	if err := damage.Catch(db.path, func() error { return db.load(file) }); err != nil {
		return errors.Join(err, file.Close())
	}
	db.bolt = file
	db.foundDamage.Store(nil)
	return nil
}

// load reads the config and the digest, after it has given a new file its tables.
func (db *DB) load(file *bolt.DB) error {
	b, err := file.Begin(!file.IsReadOnly())
	if err != nil {
		return err
	}
	defer func() { _ = b.Rollback() }() // It does nothing after Commit.
	tx := &Tx{bolt: b, path: db.path}
	firstTable, _ := b.Cursor().First()
	isNew := firstTable == nil && b.Writable()
	if isNew {
		tx.create()
	} else if err := tx.readLevel(); err != nil {
		return err
	}
	config := tx.loadConfig(nil)
	digest := tx.digest()
	if tx.err == nil && isNew {
		tx.noteError(b.Commit())
	}
	if tx.err != nil {
		return fmt.Errorf("open %s: %w", db.path, tx.err)
	}
	db.digests.restart(digest)
	db.configMu.Lock()
	defer db.configMu.Unlock()
	db.config = config
	return nil
}

// create gives a new database its tables. It starts at level 1, since the member may be about
// to join a cluster of that level.
func (tx *Tx) create() {
	for _, t := range tablesAt(level.First) {
		_, err := tx.bolt.CreateBucket([]byte(t))
		tx.noteError(err)
	}
	tx.format = formatAt(level.First, false)
	tx.cluster = &record.Cluster{Format: level.First}
	tx.saveCluster()
}

// readLevel learns from the cluster's record how to read the others. Later formats must
// keep that record's CRC, so that a flipped bit is never taken for a newer format.
func (tx *Tx) readLevel() error {
	t := tx.table(clusterTable)
	value := t.bolt.Get(clusterKey)
	if len(value) > 0 && value[0] > checkedValue && t.hasRightCRC(clusterKey, value) {
		return NewerFormat(tx.path, uint32(value[0]))
	}
	tx.format = valueFormat{plain: true, checked: true}
	cluster := tx.Cluster()
	isChecked := value[0] == checkedValue
	switch {
	case cluster.Format < level.First, isChecked != (cluster.Format >= level.Checked):
		tx.panicDamaged("the record of the cluster fails its check")
	case cluster.Format > level.Newest:
		return NewerFormat(tx.path, cluster.Format)
	case isChecked && len(cluster.TableSums) != len(tablesAt(cluster.Format)):
		tx.panicDamaged("the record of the cluster does not fit its tables")
	}
	tx.format = formatAt(cluster.Format, cluster.Migration != nil)
	return nil
}

// Summary describes a database file that has passed every check.
type Summary struct {
	Level   uint32
	Origin  string
	Applied uint64
}

// Verify checks all of a file that nobody has open, and changes nothing in it.
func Verify(path string) (Summary, error) {
	db := New(path, nil)
	if err := db.openChecked(true); err != nil {
		return Summary{}, err
	}
	return Summary{Level: db.config.Level, Origin: db.config.Origin, Applied: db.Applied()}, db.Close()
}

// Replace swaps in a database that Tx.WriteTo wrote, if it passes every check and
// accept returns nil. This one need not be open.
func (db *DB) Replace(r io.Reader, accept func(Summary) error) error {
	temporary := db.path + ".new"
	file, err := os.OpenFile(temporary, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	if err := receive(file, r, accept); err != nil {
		return errors.Join(err, file.Close(), os.Remove(temporary))
	}
	db.applyMu.Lock()
	defer db.applyMu.Unlock()
	db.fileMu.Lock()
	defer db.fileMu.Unlock()
	for _, w := range db.walks {
		*w = walk{}
	}
	if err := db.closeFile(); err != nil {
		return errors.Join(err, file.Close())
	}
	if err := vfs.Publish(vfs.OS, file, temporary, db.path); err != nil {
		return err
	}
	return db.openFile(false)
}

// receive writes a database to a file, checks all of it, and asks accept.
func receive(file *os.File, r io.Reader, accept func(Summary) error) error {
	written, err := io.Copy(file, r)
	if err != nil {
		return err
	}
	if written == 0 {
		return damage.In(file.Name(), "it is empty")
	}
	summary, err := Verify(file.Name())
	if err != nil {
		return err
	}
	return accept(summary)
}
