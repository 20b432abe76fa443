package s3

import (
	"context"
	"testing"
	"time"

	"github.com/d3store/d3store/internal/base/fault"
)

func TestAFullMemoryLimiterSaysSlowDown(t *testing.T) {
	impatient, cancel := context.WithCancel(t.Context())
	cancel()
	r := newMemoryLimiter(2)
	for size, fit := range map[int64]int{smallBytes + 1: 2, 1: smallBudgetBytes / minReservedBytes} {
		entered := 0
		_, err := r.acquire(impatient, size)
		for ; err == nil && entered <= fit; entered++ {
			_, err = r.acquire(impatient, size)
		}
		if entered != fit || toS3Error(err).code != slowDown {
			t.Errorf("%d of %d bytes entered, and then: %v", entered, size, err)
		}
	}
}

func TestATrickleRunsOutOfTime(t *testing.T) {
	var p minReadRate
	for range 100 {
		p.record(minBytesPerStall/2, stallLimit/2-time.Second)
		if p.timeLeft() <= 0 {
			t.Fatal("a slow but steady client ran out of time")
		}
	}
	for range 3 {
		p.record(1, stallLimit/3)
	}
	if p.timeLeft() > 0 {
		t.Errorf("a byte now and then has %v left", p.timeLeft())
	}
}

func TestTheLimitOnBucketsIsTheClientsError(t *testing.T) {
	if got := toS3Error(creationError(fault.Refused("that is the limit"))); got.code != tooManyBuckets {
		t.Errorf("got %v", got)
	}
}
