package s3

import (
	"context"
	"testing"
	"time"

	"github.com/d3store/d3store/internal/base/fault"
)

func TestAFullRoomSaysSlowDown(t *testing.T) {
	impatient, cancel := context.WithCancel(t.Context())
	cancel()
	r := newRoom(2)
	for size, fit := range map[int64]int{smallBytes + 1: 2, 1: smallRoomBytes / leastCharge} {
		entered := 0
		_, err := r.enter(impatient, size)
		for ; err == nil && entered <= fit; entered++ {
			_, err = r.enter(impatient, size)
		}
		if entered != fit || answerTo(err).code != slowDown {
			t.Errorf("%d of %d bytes entered, and then: %v", entered, size, err)
		}
	}
}

func TestATrickleRunsOutOfTime(t *testing.T) {
	var p pace
	for range 100 {
		p.note(leastBytes/2, stallLimit/2-time.Second)
		if p.left() <= 0 {
			t.Fatal("a slow but steady client ran out of time")
		}
	}
	for range 3 {
		p.note(1, stallLimit/3)
	}
	if p.left() > 0 {
		t.Errorf("a byte now and then has %v left", p.left())
	}
}

func TestTheLimitOnBucketsIsTheClientsError(t *testing.T) {
	if got := answerTo(creationError(fault.Refused("that is the limit"))); got.code != tooManyBuckets {
		t.Errorf("got %v", got)
	}
}
