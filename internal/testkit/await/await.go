// Package await lets a test wait for something that happens in the background.
package await

import (
	"fmt"
	"testing"
	"time"
)

const (
	// defaultLimit is long, since only a failing test waits for all of it.
	defaultLimit = 2 * time.Minute
	firstPause   = time.Millisecond
	defaultPause = 50 * time.Millisecond
)

// Within calls check until it returns nil, and returns its last error if that takes longer
// than limit. The pause between calls starts short, and doubles up to maxPause.
func Within(limit, maxPause time.Duration, check func() error) error {
	deadline := time.Now().Add(limit)
	for pause := firstPause; ; pause = min(2*pause, maxPause) {
		err := check()
		if err == nil || time.Now().After(deadline) {
			return err
		}
		time.Sleep(pause)
	}
}

// NoError calls check until it returns nil. If that takes too long, the test fails with
// the last error.
func NoError(t testing.TB, check func() error) {
	t.Helper()
	if err := Within(defaultLimit, defaultPause, check); err != nil {
		t.Fatalf("gave up after %v: %v", defaultLimit, err)
	}
}

// True calls done until it reports true. what names the thing that the test waits for.
func True(t testing.TB, what string, done func() bool) {
	t.Helper()
	NoError(t, func() error {
		if done() {
			return nil
		}
		return fmt.Errorf("still waiting for %s", what)
	})
}
