//go:build long

package e2e

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
	bolt "go.etcd.io/bbolt"
	"golang.org/x/sync/errgroup"

	"github.com/d3store/d3store/e2e/internal/rig"
	"github.com/d3store/d3store/internal/testkit/await"
	"github.com/d3store/d3store/pkg/client"
)

func TestOverwritesLeaveTheMetadataBounded(t *testing.T) {
	t.Parallel()
	const overwrites = 100_000
	c, _ := loaded(t, rig.Options{Racks: rig.Even(2, 1)}, 1, 1, 4<<10, 0)
	c.Ctl("config", "set", "delete-grace", "0")
	// Each writer has a client of its own, or their puts would share Raft entries.
	// Each also keeps a slot in use, and so a record.
	const clients = 40
	var writers errgroup.Group
	for range clients {
		writers.Go(func() error {
			writer, err := client.New(client.Config{Meta: c.MetaAddresses()})
			if err != nil {
				return err
			}
			defer writer.Close()
			for i := 0; i < overwrites/clients && err == nil; i++ {
				// Most versions are empty, or the test would wait minutes for the disk.
				object := rig.Object{Key: "one", Seed: 1}
				if i%20 == 0 {
					object.Size = 100
				}
				err = object.Put(t.Context(), writer)
			}
			return err
		})
	}
	rig.Must(t, writers.Wait())
	awaitNoLeak(c)
	meta := c.Metas[0]
	await.NoError(t, func() error {
		if done, _ := filepath.Glob(filepath.Join(meta.Dir, "snapshots", "*[0-9]")); len(done) == 0 {
			return errors.New("there is no snapshot yet")
		}
		return nil
	})
	meta.Stop()

	logs, err := raftboltdb.NewBoltStore(filepath.Join(meta.Dir, "raft.db"))
	rig.Must(t, err)
	defer logs.Close()
	if first, err := logs.FirstIndex(); err != nil || first < 20_000 {
		t.Errorf("the Raft log still starts at entry %d (%v)", first, err)
	}
	path := filepath.Join(meta.Dir, "state.db")
	info, err := os.Stat(path)
	rig.Must(t, err)
	t.Logf("the database takes %d bytes", info.Size())
	db, err := bolt.Open(path, 0o600, nil)
	rig.Must(t, err)
	defer db.Close()
	rig.Must(t, db.View(func(tx *bolt.Tx) error {
		return tx.ForEach(func(name []byte, table *bolt.Bucket) error {
			// Requests are remembered for a minute, which the state's own tests cover.
			if keys := table.Stats().KeyN; keys > 100 && string(name[:min(len(name), 8)]) != "requests" {
				t.Errorf("table %s has %d keys for one object", name, keys)
			}
			return nil
		})
	}))
}
