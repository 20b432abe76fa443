package meta_test

import (
	"bytes"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"strings"
	"testing"

	"github.com/d3store/d3store/internal/testkit/boltdamage"
)

var trials = flag.Int("trials", 0, "run this many seeded trials of damage to a metaserver, and not just one of each kind")

// harm is what a trial does to a stopped member. With no kind, it puts back a stale copy.
type harm struct {
	file string
	kind boltdamage.Kind
}

func (h harm) String() string {
	switch {
	case h.file == wholeDirectory:
		return "a stale copy of the directory"
	case h.kind == "":
		return "a stale copy of " + h.file
	}
	return fmt.Sprintf("%s of %s", h.kind, h.file)
}

func harms() []harm {
	all := []harm{{file: databaseFile}, {file: logFile}, {file: wholeDirectory}}
	for _, kind := range boltdamage.Kinds {
		all = append(all, harm{databaseFile, kind}, harm{logFile, kind})
	}
	return all
}

// runTrials goes through the kinds of harm in turn. A trial's seed is its number.
func runTrials(t *testing.T, trial func(*testing.T, harm, *rand.Rand)) {
	t.Parallel()
	all := harms()
	for seed := range max(*trials, len(all)) {
		h := all[seed%len(all)]
		t.Run(fmt.Sprint(seed, " ", h), func(t *testing.T) { trial(t, h, rand.New(rand.NewPCG(uint64(seed), 0))) })
	}
}

// fillAndHarm stores objects, and leaves the victim stopped and harmed.
func (c cluster) fillAndHarm(victim int, h harm, random *rand.Rand) {
	c.putMany("early", 4+random.IntN(20))
	var stale string
	if len(c.Meta()) > 1 {
		c.awaitRecorded()
	}
	if h.kind == "" {
		c.stopMeta(victim)
		stale = c.copyDir(victim)
		c.startMeta(victim)
	}
	c.putMany("late", 4+random.IntN(20))
	c.awaitSound(len(c.Meta()))
	c.stopMeta(victim)
	if h.kind == "" {
		c.putBack(victim, stale, h.file)
		return
	}
	where, err := boltdamage.Apply(c.file(victim, h.file), h.kind, random)
	must(c.t, err)
	c.t.Log("the damage is in", where)
}

func TestDamageToOneMemberOfThree(t *testing.T) {
	runTrials(t, func(t *testing.T, h harm, random *rand.Rand) {
		c := startCluster(t, 3)
		victim := random.IntN(3)
		c.fillAndHarm(victim, h, random)
		stripes, files := c.stripes(), c.blockFiles()

		// In half of the trials the group is down, and the victim is needed for the first election.
		first, second := (victim+1)%3, (victim+2)%3
		if random.IntN(2) == 0 {
			c.stopMeta(first, second)
			c.startMeta(victim, first, second)
		} else {
			c.startMeta(victim)
		}
		c.ExpectStored()
		c.awaitSound(3)
		c.makeLeader(victim)
		c.Put("after", 1000)
		c.ExpectStored()
		c.expectKept(stripes)
		c.awaitSound(3)
		c.expectFiles(files)
	})
}

func TestDamageToALoneMember(t *testing.T) {
	runTrials(t, func(t *testing.T, h harm, random *rand.Rand) {
		c := startCluster(t, 1)
		c.fillAndHarm(0, h, random)
		files := c.blockFiles()

		// While either of the database and the log is whole, it has every write.
		mayLack := h.file == wholeDirectory
		if err := c.StartMeta(t.Context(), 0, ""); err != nil {
			c.followWayBack(h, err)
		}
		for key, want := range c.Stored {
			if got, err := c.Get(key); err == nil && !bytes.Equal(got, want) || err != nil && !mayLack {
				t.Fatalf("%s does not read back: %v", key, err)
			}
		}
		c.Put("after", 1000)
		if status := c.awaitStatus(); mayLack && !status.Frozen {
			t.Errorf("writes may be lost, but deletion is not frozen: %v", status)
		}
		c.awaitSound(1)
		c.expectFiles(files)
	})
}

// followWayBack does what a lone member's refusal to start says.
func (c cluster) followWayBack(h harm, refusal error) {
	text := refusal.Error()
	if !strings.Contains(text, c.file(0, h.file)+" is damaged") {
		c.t.Fatalf("the message does not name the file: %s", text)
	}
	switch {
	case strings.Contains(text, "move that file out of its directory"):
		must(c.t, os.Remove(c.file(0, h.file)))
		c.startMeta(0)
	case strings.Contains(text, "--from-dir"):
		backup, _ := c.backupFromDir(0)
		c.restore(backup, 0)
	default:
		c.t.Fatalf("the message names no way back: %s", text)
	}
}
