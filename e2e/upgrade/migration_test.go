//go:build history

package upgrade

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/e2e/internal/rig"
	"github.com/d3store/d3store/internal/base/pause"
	"github.com/d3store/d3store/internal/testkit/await"
	"github.com/d3store/d3store/pkg/client"
)

var seed = flag.Uint64("seed", 1, "chooses the traffic, and the points at which metaservers are killed")

const (
	// An object makes about three records, and a step of the migration takes 2,000.
	manyObjects = 30_000
	manyPrefix  = "many/"
	// mostMigrations ends a test whose kills keep missing.
	mostMigrations = 12
)

// target is whom a kill strikes.
type target string

const (
	theLeader  target = "the leader"
	aFollower  target = "a follower"
	allMembers target = "all members"
)

func TestTheMigrationSurvivesKills(t *testing.T) {
	t.Parallel()
	t.Run("three members", func(t *testing.T) {
		killDuringMigrations(t, 3, map[target]int{theLeader: 5, aFollower: 5, allMembers: 5})
	})
	t.Run("a lone member", func(t *testing.T) { killDuringMigrations(t, 1, map[target]int{allMembers: 12}) })
}

// killDuringMigrations migrates one cluster again and again, from a copy of its
// directories, until each target has been killed in mid-migration as often as wanted.
func killDuringMigrations(t *testing.T, members int, wanted map[target]int) {
	c := startReleased(t, members, rig.Even(3, 1), "rs-2-1")
	c.Ctl("config", "set", "compact-after", "never")
	objects := c.storeMany()
	listed := c.listMany()
	servers := slices.Concat(c.Nodes, c.Metas)
	for _, p := range servers {
		p.Stop()
		p.Programs = current
		rig.Must(t, os.CopyFS(p.Dir+"-level-1", os.DirFS(p.Dir)))
	}

	k := &killer{cluster: c, random: rand.New(rand.NewPCG(*seed, uint64(members))), wanted: wanted}
	for migration := 1; len(k.targetsLeft()) > 0; migration++ {
		if migration > mostMigrations {
			t.Fatalf("after %d migrations, these kills are still wanted: %v", mostMigrations, k.wanted)
		}
		for _, p := range servers {
			p.Wipe()
		}
		for _, p := range servers {
			rig.Must(t, os.CopyFS(p.Dir, os.DirFS(p.Dir+"-level-1")))
			p.Start()
		}
		c.WaitUp()

		stopWriting := c.keepWriting()
		_, err := c.Admin.FinishUpgrade(t.Context(), &api.FinishUpgradeRequest{})
		rig.Must(t, err)
		kills := k.killUntilMigrated()
		c.Ctl("upgrade", "finish")
		written := stopWriting()
		t.Logf("migration %d, with %d writes: %s", migration, len(written), kills)

		c.WaitUp()
		c.expectSoundMembers(2)
		if !reflect.DeepEqual(c.listMany(), listed) {
			t.Fatal("the migration changed the list of objects")
		}
		for range 200 {
			written = append(written, objects[k.random.IntN(len(objects))])
		}
		c.Check(written)
		c.Ctl("meta", "backup", filepath.Join(t.TempDir(), "backup")) // A lone member warns without one.
		c.expectNoWarning()
		for _, meta := range c.Metas {
			meta.Kill()
			if records := countRecords(t, meta); records.plain > 0 {
				t.Fatalf("%s still has %d records of level 1", meta.ID, records.plain)
			}
		}
	}
}

func (c cluster) storeMany() []rig.Object {
	const atOnce = 512
	objects := make([]rig.Object, manyObjects)
	group, ctx := errgroup.WithContext(c.t.Context())
	group.SetLimit(atOnce)
	for i := range objects {
		objects[i] = rig.Object{Key: fmt.Sprintf("%s%05d", manyPrefix, i), Seed: uint64(i), Size: 16}
		group.Go(func() error { return objects[i].Put(ctx, c.Client) })
	}
	rig.Must(c.t, group.Wait())
	return objects
}

func (c cluster) listMany() (objects []client.Object) {
	c.t.Helper()
	options := client.ListOptions{Prefix: manyPrefix}
	for {
		page, err := c.Client.List(c.t.Context(), rig.Bucket, options)
		rig.Must(c.t, err)
		objects = append(objects, page.Objects...)
		options.After = page.Next
		if page.Next == "" {
			break
		}
	}
	if len(objects) != manyObjects {
		c.t.Fatalf("%d objects are listed, want %d", len(objects), manyObjects)
	}
	return objects
}

// keepWriting puts objects until it is stopped, and then returns those that were
// acknowledged. A put may fail, since at times no metaserver runs.
func (c cluster) keepWriting() (stop func() []rig.Object) {
	ctx, cancel := context.WithCancel(c.t.Context())
	var writing sync.WaitGroup
	var acknowledged []rig.Object
	writing.Go(func() {
		for i := uint64(0); pause.For(ctx, betweenRounds); i++ {
			object := rig.Object{Key: fmt.Sprint("during/", i), Seed: i, Size: 1000}
			if object.Put(ctx, c.Client) == nil {
				acknowledged = append(acknowledged, object)
			}
		}
	})
	c.t.Cleanup(writing.Wait)
	return func() []rig.Object {
		cancel()
		writing.Wait()
		return acknowledged
	}
}

// killer kills metaservers at seeded points of a migration.
type killer struct {
	cluster
	random *rand.Rand
	// wanted is how many more kills of each target must land in mid-migration.
	wanted map[target]int
}

func (k *killer) targetsLeft() (targets []target) {
	for _, t := range []target{theLeader, aFollower, allMembers} {
		if k.wanted[t] > 0 {
			targets = append(targets, t)
		}
	}
	return targets
}

// killUntilMigrated returns an account of the kills that landed in mid-migration. A
// kill counts only if a database that it left behind has records of both levels.
func (k *killer) killUntilMigrated() string {
	var account []string
	for targets := k.targetsLeft(); len(targets) > 0; targets = k.targetsLeft() {
		whom := targets[k.random.IntN(len(targets))]
		victims := k.choose(whom)
		k.awaitPoint(victims[0])
		for _, p := range victims {
			p.Signal(os.Kill)
		}
		for _, p := range victims {
			p.Wait()
		}
		records := countRecords(k.t, victims[0])
		for _, p := range victims {
			p.Start()
		}
		if records.plain == 0 {
			break
		}
		if records.checked > 0 {
			k.wanted[whom]--
			account = append(account, fmt.Sprintf("%s at %d%%", whom, 100*records.checked/(records.checked+records.plain)))
		}
	}
	return "killed " + strings.Join(account, ", ")
}

// choose waits for a leader. It does not ask for a status, which a new leader gives
// only after it has counted every stripe.
func (k *killer) choose(whom target) []*rig.Process {
	var leader *rig.Process
	await.NoError(k.t, func() error {
		listed, err := k.Admin.ListMembers(k.t.Context(), &api.ListMembersRequest{})
		for _, member := range listed.GetMembers() {
			if member.Leader {
				leader = k.Server(member.Id)
			}
		}
		return err
	})
	followers := slices.DeleteFunc(slices.Clone(k.Metas), func(p *rig.Process) bool { return p == leader })
	switch whom {
	case theLeader:
		return []*rig.Process{leader}
	case aFollower:
		return []*rig.Process{followers[k.random.IntN(len(followers))]}
	}
	return append([]*rig.Process{leader}, followers...)
}

// awaitPoint waits for a seeded number of a member's transactions, and then for a
// seeded part of the next. The writer keeps them coming even after the migration.
func (k *killer) awaitPoint(p *rig.Process) {
	const mostTransactions, longestTransaction = 8, 20 * time.Millisecond
	goal := lastTransaction(k.t, p) + 1 + k.random.Uint64N(mostTransactions)
	for deadline := time.Now().Add(rig.Timeout); lastTransaction(k.t, p) < goal; time.Sleep(time.Millisecond) {
		if !p.Running() || time.Now().After(deadline) {
			k.t.Fatalf("%s applies nothing:\n%s", p.ID, p.LatestLog())
		}
	}
	time.Sleep(time.Duration(k.random.Int64N(int64(longestTransaction))))
}
