package s3

import (
	"context"
	"time"

	"golang.org/x/sync/semaphore"
)

const (
	defaultTransfers = 32
	// smallBytes is the largest object that pkg/client holds whole. Larger objects stream
	// through a few rows of buffers each.
	smallBytes = 1 << 20
	// smallBudgetBytes is the memory that all small transfers share.
	smallBudgetBytes = 64 << 20
	// minReservedBytes is what even the smallest transfer counts as.
	minReservedBytes = 64 << 10
	// answerBudgetBytes is the memory that all long XML answers share.
	answerBudgetBytes = 256 << 20
	acquireTimeout    = 20 * time.Second
)

// memoryLimiter bounds the memory of the requests that move bytes. Small transfers have
// a budget of their own, so that they never wait behind large ones.
type memoryLimiter struct {
	large   *semaphore.Weighted // counts transfers
	small   *semaphore.Weighted // counts bytes
	answers *semaphore.Weighted // counts bytes
}

func newMemoryLimiter(transfers int) *memoryLimiter {
	return &memoryLimiter{
		large:   semaphore.NewWeighted(int64(transfers)),
		small:   semaphore.NewWeighted(smallBudgetBytes),
		answers: semaphore.NewWeighted(answerBudgetBytes),
	}
}

// acquire reserves memory for a transfer of size bytes, and returns SlowDown if none is
// free within acquireTimeout. An unknown size is given as -1, and counts as large.
func (m *memoryLimiter) acquire(ctx context.Context, size int64) (release func(), err error) {
	budget := m.large
	weight := int64(1)
	if size >= 0 && size <= smallBytes {
		budget = m.small
		weight = max(size, minReservedBytes)
	}
	if !budget.TryAcquire(weight) {
		ctx, cancel := context.WithTimeout(ctx, acquireTimeout)
		defer cancel()
		if budget.Acquire(ctx, weight) != nil {
			return nil, slowDown.because("The gateway is busy. Try again, run more gateways, or raise --max-transfers.")
		}
	}
	return func() { budget.Release(weight) }, nil
}

// acquireAnswer reserves memory for XML that a client may be slow to read. It never
// waits, since the bytes would be held meanwhile. A short answer reserves nothing: the
// limit on connections bounds those.
func (m *memoryLimiter) acquireAnswer(size int64) (release func(), err error) {
	if size <= minReservedBytes {
		return func() {}, nil
	}
	if !m.answers.TryAcquire(size) {
		return nil, slowDown.because("The gateway holds too many long answers that their clients have not read. Try again.")
	}
	return func() { m.answers.Release(size) }, nil
}
