//go:build netns

package faults

import (
	"context"
	"flag"
	"fmt"
	"os"
	"sync"
	"testing"
	"time"

	"github.com/d3store/d3store/e2e/internal/rig"
	"github.com/d3store/d3store/e2e/internal/testbed"
	"github.com/d3store/d3store/internal/testkit/await"
)

var (
	seed   = flag.Uint64("seed", 1, "chooses the code, the faults and what the clients do")
	length = flag.Duration("length", 2*time.Minute, "how long the faults go on")
	keep   = flag.String("keep", "", "the `folder` in which a failing run keeps its files; by default, the one for temporary files")

	onlyDamage = flag.Bool("damage", false, "give the metaservers only rot and rollbacks, and more of them")
)

func TestMain(m *testing.M) { os.Exit(testbed.Main(m, nil)) }

func TestFaultRun(t *testing.T) {
	if *length < shortestRun {
		t.Fatalf("a run of %v would prove nothing; give -length %v or more", *length, shortestRun)
	}
	shape := shapes[*seed%uint64(len(shapes))]
	j := newJournal(t, fmt.Sprintf("-seed %d -length %v -damage=%t", *seed, *length, *onlyDamage))
	s := startSite(t, shape, j.dir)
	w := newWorkload(s, j)
	w.preload()

	n := &nemesis{site: s, journal: j, losses: newLosses(s, j), witness: w.witness}
	ctx, cancel := context.WithTimeout(t.Context(), *length)
	defer cancel()
	began := time.Now()
	var running sync.WaitGroup
	for _, lane := range schedule(*seed, *length, shape.nodeIDs()) {
		running.Go(func() { n.run(ctx, lane) })
	}
	for number := range workers {
		running.Go(func() { w.newWorker(*seed, number).run(ctx) })
	}
	running.Wait()
	faults, calls, took := j.faults.snapshot(), j.calls.snapshot(), time.Since(began)

	// Whatever else ends the test, the history may say why.
	defer func() {
		j.check()
		verdict := "passed"
		if t.Failed() {
			verdict = "FAILED"
		}
		fmt.Printf("fault run %s: seed %d, %s, %.0f s, %d faults (%v), damaged metaservers (%v), sick disks (%v), %d operations ok and %d failed, %s\n", verdict, *seed, shape.code,
			took.Seconds(), faults.sum(""), faults, j.mends.snapshot(), j.disks.snapshot(), calls.sum(succeeded), calls.sum(failed), w.progress())
	}()
	t.Logf("operations: %v", calls)
	s.expectRunning(s.servers()...)
	if t.Failed() {
		return
	}
	s.heal(n.losses)
	w.readBack()
	s.Ctl("fsck", "--deep")
	s.expectNoLeak()
	w.deleteAll()
	s.expectEmpty()
	retryOrFail(t, "three sound metaservers", s.checkMembers)
	if status := s.Status(); status.Frozen {
		t.Errorf("damage to one member at a time has frozen deletion: %q", status.Warnings)
	}
	s.expectRunning(s.servers()...)
	expectSubstance(t, faults, calls)
}

const shortestRun = 30 * time.Second

// expectSubstance keeps a cluster that refuses everything from passing. It asks for
// about a tenth of what an idle machine does.
func expectSubstance(t *testing.T, faults, calls counts) {
	seconds := int(length.Seconds())
	if faults.sum("") < seconds/15 {
		t.Errorf("only %d faults were made", faults.sum(""))
	}
	for _, route := range []string{nativeRoute, s3Route} {
		for _, verb := range []string{"put", "get"} {
			if ok := calls.sum(succeeded + route + " " + verb); ok < seconds/15 {
				t.Errorf("%s %s succeeded only %d times", route, verb, ok)
			}
		}
	}
}

// waitTimeout bounds each wait for the cluster. Only a failure uses it up.
const waitTimeout = 2 * rig.Timeout

// retryOrFail repeats a step until it works.
func retryOrFail(tb testing.TB, what string, step func(context.Context) error) {
	tb.Helper()
	if err := retry(waitTimeout, step); err != nil {
		tb.Fatalf("gave up waiting for %s: %v", what, err)
	}
}

// retry returns the last error if a step does not work in time.
func retry(within time.Duration, step func(context.Context) error) error {
	return await.Within(within, 300*time.Millisecond, func() error {
		ctx, cancel := context.WithTimeout(context.Background(), callTimeout)
		defer cancel()
		return step(ctx)
	})
}
