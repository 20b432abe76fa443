package cli

import (
	"context"
	"time"
)

// interruptGrace is how long interrupted work gets to clean up.
const interruptGrace = 2 * time.Second

// RunInterruptibly runs work that no context can interrupt, such as a read or write of
// a pipe. If ctx ends and work does not end soon after, it returns and leaves work
// running, so the program should then exit.
func RunInterruptibly(ctx context.Context, work func() error) error {
	done := make(chan error, 1)
	go func() { done <- work() }()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
	}
	select {
	case err := <-done:
		return err
	case <-time.After(interruptGrace):
		return ctx.Err()
	}
}
