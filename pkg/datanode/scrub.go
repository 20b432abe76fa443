package datanode

import (
	"context"
	"encoding/json"
	"errors"
	"sync/atomic"
	"time"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/pause"
)

const (
	scrubStateFile = "scrub.json"
	saveScrubEvery = time.Minute
	minScrubRate   = 1 << 20 // a second, so that a nearly empty node is soon done
)

var errScrubOff = errors.New("scrubbing is off")

// scrubber compares the node's files with what the leader says it holds. An
// audit opens every header at once; a scrub reads every byte, slowly.
type scrubber struct {
	*Server
	pacer         *pacer
	every         atomic.Int64 // a time.Duration
	ordered       atomic.Uint64
	audited       atomic.Uint64
	scrubbedBytes atomic.Int64
	wake          chan struct{}
	takenBack     *worklist // stripes with a copy that was taken back from the trash
}

// scrubState outlives a restart, or frequent ones would leave the last blocks
// unread for ever.
type scrubState struct {
	Began       time.Time `json:"began"`
	AfterStripe uint64    `json:"after_stripe,string"` // 0 between passes
}

func newScrubber(s *Server) *scrubber {
	return &scrubber{Server: s, pacer: newPacer(minScrubRate), wake: make(chan struct{}, 1), takenBack: newWorklist()}
}

func (c *scrubber) applyHeartbeat(response *api.HeartbeatResponse) {
	c.every.Store(response.ScrubEveryNanos)
	c.pacer.bytesPerSecond.Store(scrubRate(response.Bytes, time.Duration(response.ScrubEveryNanos)))
	if c.ordered.Swap(response.Audit) != response.Audit {
		signal(c.wake)
	}
}

// scrubRate finishes a pass in half the period, which leaves room for growth.
func scrubRate(bytes int64, every time.Duration) int64 {
	if every <= 0 {
		return minScrubRate
	}
	return max(int64(2*float64(bytes)/every.Seconds()), minScrubRate)
}

func (c *scrubber) runAudits(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-c.wake:
		}
		order := c.ordered.Load()
		var after uint64
		for c.checkAssigned(ctx, &after, nil) != nil {
			if !pause.For(ctx, retryPause) {
				return
			}
		}
		c.audited.Store(order)
	}
}

func (c *scrubber) runScrubs(ctx context.Context) {
	var state scrubState
	if json.Unmarshal(c.store.ReadSmallFile(scrubStateFile), &state) != nil {
		state = scrubState{Began: time.Now()}
		c.save(state)
	}
	saved := time.Now()
	pace := func(bytes int) error {
		c.scrubbedBytes.Add(int64(bytes))
		if c.every.Load() <= 0 {
			return errScrubOff
		}
		if time.Since(saved) > saveScrubEvery {
			saved = time.Now()
			c.save(state)
		}
		return c.pacer.wait(ctx, bytes)
	}
	for pause.For(ctx, heartbeatEvery) {
		every := time.Duration(c.every.Load())
		if every <= 0 || state.AfterStripe == 0 && time.Since(state.Began).Abs() < every {
			continue
		}
		began := time.Now()
		resumed := state.AfterStripe != 0
		err := c.checkAssigned(ctx, &state.AfterStripe, pace)
		if !resumed && (err == nil || state.AfterStripe != 0) {
			state.Began = began
		}
		c.save(state)
		if err != nil {
			pause.For(ctx, retryPause)
		}
	}
}

func (c *scrubber) save(state scrubState) {
	text, err := json.Marshal(state)
	if err == nil {
		err = c.store.WriteSmallFile(scrubStateFile, text)
	}
	if err != nil {
		c.log.Warn("could not save the scrub's position", "error", err)
	}
}

// checkAssigned checks the blocks of stripes past *after, which it advances, to 0 at the
// end. With a nil pace it reads only headers.
func (c *scrubber) checkAssigned(ctx context.Context, after *uint64, pace func(bytes int) error) error {
	for {
		page, err := c.fleet.ListBlocks(ctx, &api.ListBlocksRequest{Caller: c.caller, AfterStripe: *after})
		if err != nil {
			return err
		}
		var findings []*api.Finding
		for _, block := range page.Blocks {
			err := c.check(block, pace)
			switch {
			case ctx.Err() != nil || errors.Is(err, errScrubOff):
				return errors.Join(ctx.Err(), err)
			case isDamage(err) && !block.Bad:
				findings = append(findings, c.newFinding(block.Expected, err))
			case err == nil && block.Bad:
				findings = append(findings, &api.Finding{Expected: block.Expected})
			}
			// A slow pass may take hours over one page.
			if pace != nil {
				if err := c.report(ctx, findings); err != nil {
					return err
				}
				findings, *after = nil, block.Expected.Copy.Stripe
			}
		}
		if err := c.report(ctx, findings); err != nil {
			return err
		}
		if *after = page.Next; page.Next == 0 {
			return nil
		}
	}
}

// check always reads a block that is marked bad: its disk may be back.
func (c *scrubber) check(block *api.Assigned, pace func(bytes int) error) error {
	reader, err := c.store.Open(nameOf(block.Expected.Copy), contentOf(block.Expected))
	if err != nil {
		return err
	}
	defer reader.Close()
	if pace == nil && !block.Bad {
		return nil
	}
	return reader.Verify(pace)
}
