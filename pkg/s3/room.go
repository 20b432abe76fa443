package s3

import (
	"context"
	"time"

	"golang.org/x/sync/semaphore"
)

const (
	defaultTransfers = 32
	// smallBytes is the most that the client holds whole. Larger objects stream
	// through a few rows of buffers each.
	smallBytes      = 1 << 20
	smallRoomBytes  = 64 << 20
	leastCharge     = 64 << 10
	answerRoomBytes = 256 << 20
	roomPatience    = 20 * time.Second
)

// room bounds the memory of the requests that move bytes. Small ones have their
// own, so that they never wait behind large ones.
type room struct{ large, small, answers *semaphore.Weighted }

func newRoom(transfers int) *room {
	return &room{semaphore.NewWeighted(int64(transfers)), semaphore.NewWeighted(smallRoomBytes), semaphore.NewWeighted(answerRoomBytes)}
}

// enter takes -1 for an unknown size.
func (r *room) enter(ctx context.Context, size int64) (leave func(), err error) {
	pool, charge := r.large, int64(1)
	if size >= 0 && size <= smallBytes {
		pool, charge = r.small, max(size, leastCharge)
	}
	if !pool.TryAcquire(charge) {
		ctx, cancel := context.WithTimeout(ctx, roomPatience)
		defer cancel()
		if pool.Acquire(ctx, charge) != nil {
			return nil, slowDown.because("The gateway is busy. Try again, run more gateways, or raise --max-transfers.")
		}
	}
	return func() { pool.Release(charge) }, nil
}

// holdAnswer makes room for XML that a client may be slow to take. It never waits,
// since the bytes would be held meanwhile. The bound on connections covers short ones.
func (r *room) holdAnswer(size int64) (leave func(), err error) {
	if size <= leastCharge {
		size = 0
	} else if !r.answers.TryAcquire(size) {
		return nil, slowDown.because("The gateway holds too many long answers that their clients have not read. Try again.")
	}
	return func() { r.answers.Release(size) }, nil
}
