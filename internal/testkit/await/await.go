// Package await lets a test wait for something that happens in the background.
package await

import (
	"fmt"
	"testing"
	"time"
)

const (
	// patience is long, since only a failing test waits for all of it.
	patience  = 2 * time.Minute
	firstPoll = time.Millisecond
	lastPoll  = 50 * time.Millisecond
)

// NoError calls check until it returns nil. If that takes too long, the test fails with
// the last error.
func NoError(t testing.TB, check func() error) {
	t.Helper()
	deadline := time.Now().Add(patience)
	for poll := firstPoll; ; poll = min(2*poll, lastPoll) {
		err := check()
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("gave up after %v: %v", patience, err)
		}
		time.Sleep(poll)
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
