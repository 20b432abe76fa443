package boltfile

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	bolt "go.etcd.io/bbolt"

	"github.com/d3store/d3store/pkg/meta/internal/damage"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// churn grows, shrinks and empties tables, with values of up to several pages.
func churn(tx *bolt.Tx, random *rand.Rand) error {
	table, err := tx.CreateBucketIfNotExists(fmt.Append(nil, random.IntN(4)))
	if err != nil {
		return err
	}
	deleting := random.IntN(2) == 0
	for i := range random.IntN(600) {
		key := fmt.Appendf(nil, "%03d", (i*7)%500)
		if deleting {
			err = errors.Join(err, table.Delete(key))
		} else {
			err = errors.Join(err, table.Put(key, make([]byte, 1+random.IntN(2<<random.IntN(13)))))
		}
	}
	return err
}

// A false alarm would stop a sound metaserver.
func TestEverySoundFilePasses(t *testing.T) {
	path := filepath.Join(t.TempDir(), "db")
	must(t, Check(path, false))
	db, err := bolt.Open(path, 0o600, Options(false))
	must(t, err)
	defer db.Close()
	random := rand.New(rand.NewPCG(1, 0))
	for range 200 {
		must(t, db.Update(func(tx *bolt.Tx) error { return churn(tx, random) }))
		must(t, Check(path, false))
		must(t, db.View(CheckView))
	}
}

func TestDamageToTheWholeFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "db")
	db, err := bolt.Open(path, 0o600, Options(false))
	must(t, err)
	must(t, db.Update(func(tx *bolt.Tx) error {
		_, err := tx.CreateBucket([]byte("t"))
		return err
	}))
	must(t, db.Close())
	sound, err := os.ReadFile(path)
	must(t, err)
	page := os.Getpagesize()
	for name, c := range map[string]struct {
		content           []byte
		mayLoseLastCommit bool
		passes            bool
	}{
		"text":                         {content: []byte("not a database")},
		"cut short":                    {content: sound[:3*page], mayLoseLastCommit: true},
		"both first pages":             {content: append(make([]byte, 2*page), sound[2*page:]...), mayLoseLastCommit: true},
		"one first page of the log":    {content: append(make([]byte, page), sound[page:]...)},
		"one first page of a database": {content: append(make([]byte, page), sound[page:]...), mayLoseLastCommit: true, passes: true},
	} {
		must(t, os.WriteFile(path, c.content, 0o600))
		if err := Check(path, c.mayLoseLastCommit); (err == nil) != c.passes || err != nil && damage.Of(err) == nil {
			t.Errorf("%s: got %v", name, err)
		}
	}
}
