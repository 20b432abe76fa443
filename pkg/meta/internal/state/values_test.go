package state

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	bolt "go.etcd.io/bbolt"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/testkit/boltdamage"
	"github.com/d3store/d3store/pkg/meta/internal/damage"
)

func (r *rig) putMany(count int) {
	var keys []string
	for i := range count {
		keys = append(keys, fmt.Sprintf("%04d", i))
	}
	r.put(keys...)
}

// tamper changes a table behind the state's back.
func (r *rig) tamper(t table, change func(*bolt.Bucket) error) {
	must(r.T, r.db.bolt.Update(func(tx *bolt.Tx) error { return change(tx.Bucket([]byte(t))) }))
}

func (r *rig) expectDamage(err error) {
	r.Helper()
	if found := damage.Of(err); found == nil || found.Path != r.db.path {
		r.Fatalf("got %v, want damage to the database", err)
	}
}

// Damage may also fall on bytes that mean nothing, or cost the last commit, which the log has.
func TestADamagedFileIsRefusedOrHoldsARightState(t *testing.T) {
	r := newRig(t)
	r.putMany(200)
	r.put("before")
	states := [][]string{dump(t, r.db)}
	r.remove("before")
	states = append(states, dump(t, r.db))
	must(t, r.db.Close())
	sound, err := os.ReadFile(r.db.path)
	must(t, err)
	sound = bytes.TrimRight(sound, "\x00")
	sound = append(sound, make([]byte, 2*os.Getpagesize())...)

	path := filepath.Join(t.TempDir(), "state.db")
	for seed := range 400 {
		kind := boltdamage.Kinds[seed%len(boltdamage.Kinds)]
		must(t, os.WriteFile(path, sound, 0o600))
		where, err := boltdamage.Apply(path, kind, rand.New(rand.NewPCG(uint64(seed), 0)))
		must(t, err)
		db, err := Open(path)
		if damage.Of(err) != nil {
			continue
		}
		if err != nil || kind == boltdamage.KeyBit || kind == boltdamage.ValueBit {
			t.Fatalf("seed %d: %s of %s gives %v", seed, kind, where, err)
		}
		got := dump(t, db)
		must(t, db.Close())
		if !slices.Equal(got, states[0]) && !slices.Equal(got, states[1]) {
			t.Fatalf("seed %d: %s of %s gives another state", seed, kind, where)
		}
	}
}

func TestAChangedKeyIsNotTakenForAnAbsentRecord(t *testing.T) {
	r := newRig(t)
	stripe := r.put("k")
	r.tamper(stripesTable, func(b *bolt.Bucket) error {
		value := bytes.Clone(b.Get(numberKey(stripe.Id)))
		return errors.Join(b.Delete(numberKey(stripe.Id)), b.Put(numberKey(stripe.Id^8), value))
	})
	r.expectDamage(r.db.View(func(tx *Tx) error {
		return fmt.Errorf("the verdict is %v", tx.Judge(stripe.Blocks[0].Node, &api.Copy{Stripe: stripe.Id}))
	}))
	// It then serves nothing, and applies nothing.
	r.expectDamage(r.db.View(func(*Tx) error { return nil }))
	_, _, err := r.db.Apply([]Entry{r.entry("", &api.CreateBucketRequest{Name: "c"})})
	r.expectDamage(err)
}

func TestAWalkFindsARecordThatVanishedOrWentBack(t *testing.T) {
	for name, change := range map[string]func(b *bolt.Bucket, key, old []byte) error{
		"vanished":  func(b *bolt.Bucket, key, _ []byte) error { return b.Delete(key) },
		"went back": func(b *bolt.Bucket, key, old []byte) error { return b.Put(key, old) },
	} {
		t.Run(name, func(t *testing.T) {
			r, key := newRig(t), objectKey("b", "k")
			r.put("k")
			old := read(r, func(tx *Tx) []byte { return bytes.Clone(tx.table(objectsTable).find(key)) })
			r.put("k")
			r.tamper(objectsTable, func(b *bolt.Bucket) error { return change(b, key, old) })
			_, err := r.db.Walk(t.Context(), 0)
			r.expectDamage(err)
		})
	}
}

func TestAWalkFollowsChangesOnBothSidesOfIt(t *testing.T) {
	r := newRig(t)
	r.putMany(2 * walkStepRecords)
	w := &walk{}
	r.db.walks = append(r.db.walks, w)
	for step, ended := 0, false; !ended; step++ {
		low, high := fmt.Sprintf("%04d", 2*step), fmt.Sprintf("%04d", 2*walkStepRecords-1-step)
		r.put(low, high, high+"new")
		r.remove(fmt.Sprintf("%04d", 2*step+1))
		var err error
		_, ended, err = r.db.stepWalk(w)
		must(t, err)
	}
	if w.records < 4*walkStepRecords {
		t.Errorf("it read only %d records", w.records)
	}
}

func TestADamagedCopyReplacesNothing(t *testing.T) {
	r := newRig(t)
	r.put("a key to find")
	image, before := r.snapshot(), dump(t, r.db)
	for _, bad := range [][]byte{nil, image[:len(image)/2], bytes.ReplaceAll(image, []byte("to find"), []byte("to bind"))} {
		if err := r.db.Replace(bytes.NewReader(bad), acceptAny); damage.Of(err) == nil || !slices.Equal(before, dump(t, r.db)) {
			t.Errorf("%d bytes gave %v", len(bad), err)
		}
	}
}
