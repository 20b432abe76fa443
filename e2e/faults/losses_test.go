//go:build netns

package faults

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/e2e/internal/rig"
	"github.com/d3store/d3store/internal/base/stripeinfo"
	"github.com/d3store/d3store/pkg/codec"
)

// repairWait is how long a fault waits for repair to make room for it.
const repairWait = 2 * time.Second

// losses keeps the faults that destroy blocks within what the store promises.
//
// That is less than the code tolerates. A write may be acknowledged with blocks
// missing, if its stripe survives one more loss, and such a write may commit at any
// moment. So a node is lost only while every stripe survives one more loss, and
// the leader knows of every node that was lost before. A block rots only if its
// stripe still survives one more, and counts as lost until it is replaced.
type losses struct {
	*site
	journal *journal

	mu     sync.Mutex
	rotten map[blockCopy]bool
	// wiped is a node whose blocks the leader may still be counting on.
	wiped string
	// unwritable has the nodes with a sick disk, whose files rot cannot change.
	unwritable map[string]bool
}

func newLosses(s *site, j *journal) *losses {
	return &losses{site: s, journal: j, rotten: map[blockCopy]bool{}, unwritable: map[string]bool{}}
}

// damage is a stripe, and all that is really gone from it.
type damage struct {
	stripe *api.Stripe
	lost   codec.Set
}

// survey also fails the run on a bad block that no fault explains, which repair
// would otherwise cover up. The caller holds the lock.
func (l *losses) survey(ctx context.Context) ([]damage, error) {
	stripes, nodes, err := l.stripes(ctx)
	var found []damage
	for _, stripe := range stripes {
		d := damage{stripe: stripe}
		for i, b := range stripe.Blocks {
			c := copyOf(stripe, i)
			destroyed := l.rotten[c] || b.Node == l.wiped || !slices.Contains(nodes[b.Node].GetDisks(), b.Disk)
			if b.Bad && !destroyed {
				l.journal.fail("block %s on %s is bad or absent, and no fault touched it", c.file, c.node)
			}
			if destroyed || stripeinfo.Lost(b, nodes[b.Node]) {
				d.lost = d.lost.With(i)
			}
		}
		found = append(found, d)
	}
	return found, err
}

// spend runs lose, which may cost every stripe one block, once that is safe.
func (l *losses) spend(lose func() error) (err error) {
	unsafe := retry(repairWait, func(ctx context.Context) error {
		l.mu.Lock()
		defer l.mu.Unlock()
		if l.wiped != "" {
			return fmt.Errorf("%s is not back yet", l.wiped)
		}
		found, surveyErr := l.survey(ctx)
		if surveyErr != nil {
			return surveyErr
		}
		if slices.ContainsFunc(found, func(d damage) bool { return !stripeinfo.Durable(l.code, d.lost) }) {
			return errors.New("a stripe would not survive it")
		}
		err = lose()
		return nil
	})
	return errors.Join(unsafe, err)
}

func (l *losses) wipe(p *rig.Process) error {
	return l.spend(func() error {
		l.wiped = p.ID
		p.Wipe()
		return nil
	})
}

// noticed says that the wiped node has joined with its new disk.
func (l *losses) noticed() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.wiped = ""
}

// setUnwritable keeps rot away from a node's files, or lets it back.
func (l *losses) setUnwritable(node string, unwritable bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.unwritable[node] = unwritable
}

// rot damages a block of each of a few stripes.
func (l *losses) rot(rng *rand.Rand) (what string, err error) {
	const stripesAtOnce = 3
	l.mu.Lock()
	defer l.mu.Unlock()
	ctx, cancel := context.WithTimeout(context.Background(), callTimeout)
	defer cancel()
	found, err := l.survey(ctx)
	if err != nil {
		return "", err
	}
	for _, at := range rng.Perm(len(found))[:min(len(found), stripesAtOnce)] {
		d, index := found[at], rng.IntN(l.code.Blocks())
		if d.lost.Has(index) || !stripeinfo.Durable(l.code, d.lost.With(index)) {
			continue
		}
		c := copyOf(d.stripe, index)
		if l.unwritable[c.node] {
			continue
		}
		paths := l.Server(c.node).Glob("blocks/*/" + c.file)
		if len(paths) == 0 {
			continue // It has moved or died since the survey.
		}
		how, err := spoil(paths[0], rng)
		if !errors.Is(err, os.ErrNotExist) {
			rig.Must(l.TB, err)
			l.rotten[c], what = true, what+fmt.Sprintf("%s on %s %s; ", c.file, c.node, how)
		}
	}
	if what == "" {
		return "", errors.New("none of the chosen stripes can spare a block")
	}
	return what, nil
}

func spoil(path string, rng *rand.Rand) (how string, err error) {
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return "", err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return "", err
	}
	at := rng.Int64N(info.Size())
	switch rng.IntN(6) {
	case 0:
		return "is removed", os.Remove(path)
	case 1:
		return fmt.Sprintf("is cut to %d bytes", at), file.Truncate(at)
	}
	return fmt.Sprintf("has a bit flipped at %d", at), flipBit(file, at, rng)
}

// flipBit flips one bit of the byte at an offset.
func flipBit(file *os.File, at int64, rng *rand.Rand) error {
	var one [1]byte
	if _, err := file.ReadAt(one[:], at); err != nil {
		return err
	}
	one[0] ^= 1 << rng.IntN(8)
	_, err := file.WriteAt(one[:], at)
	return err
}

// mended returns an error until the store has found and replaced every lost block.
func (l *losses) mended(ctx context.Context) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	found, err := l.survey(ctx)
	for _, d := range found {
		if d.lost != 0 {
			return fmt.Errorf("stripe %016x still lacks blocks %v", d.stripe.Id, d.lost.Indexes())
		}
	}
	return err
}
