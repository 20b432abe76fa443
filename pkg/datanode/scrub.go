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
	minScrubRate   = 1 << 20 // bytes a second, so that a nearly empty node is soon done
)

var errScrubOff = errors.New("scrubbing is off")

// scrubber compares the node's files with what the leader says it holds. An
// audit opens every header at once; a scrub reads every byte, slowly.
type scrubber struct {
	*Server
	pacer         *pacer
	scrubEvery    atomic.Int64 // a time.Duration; 0 turns scrubs off
	scrubbedBytes atomic.Int64

	// The leader orders an audit by changing a number, and learns that it is done when
	// a heartbeat has the same number.
	auditOrder atomic.Uint64
	audited    atomic.Uint64
	auditWake  chan struct{}

	takenBack *worklist // stripes with a copy that was taken back from the trash
}

// scrubState is how far the scrub has come. It is saved on disk, or frequent restarts
// would leave the last blocks unread for ever.
type scrubState struct {
	Began       time.Time `json:"began"`
	AfterStripe uint64    `json:"after_stripe,string"` // 0 between passes
}

func newScrubber(s *Server) *scrubber {
	return &scrubber{Server: s, pacer: newPacer(minScrubRate), auditWake: make(chan struct{}, 1), takenBack: newWorklist()}
}

// applyHeartbeat takes the scrub's period and rate, and any new order to audit.
func (c *scrubber) applyHeartbeat(response *api.HeartbeatResponse) {
	c.scrubEvery.Store(response.ScrubEveryNanos)
	c.pacer.bytesPerSecond.Store(scrubRate(response.Bytes, time.Duration(response.ScrubEveryNanos)))
	if c.auditOrder.Swap(response.Audit) != response.Audit {
		signal(c.auditWake)
	}
}

// scrubRate returns the bytes a second that finish a pass in half the period, which allows
// for growth.
func scrubRate(bytes int64, every time.Duration) int64 {
	if every <= 0 {
		return minScrubRate
	}
	return max(int64(2*float64(bytes)/every.Seconds()), minScrubRate)
}

// runAudits runs an audit for each order. One that fails is resumed where it stopped.
func (c *scrubber) runAudits(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-c.auditWake:
		}
		order := c.auditOrder.Load()
		var after uint64
		for c.checkAssigned(ctx, &after, nil) != nil {
			if !pause.For(ctx, retryPause) {
				return
			}
		}
		c.audited.Store(order)
	}
}

// runScrubs starts a pass whenever the period has gone by since the last one began, and
// resumes a pass that was cut short.
func (c *scrubber) runScrubs(ctx context.Context) {
	var state scrubState
	if json.Unmarshal(c.store.ReadSmallFile(scrubStateFile), &state) != nil {
		state = scrubState{Began: time.Now()}
		c.save(state)
	}
	saved := time.Now()
	pace := func(bytes int) error {
		c.scrubbedBytes.Add(int64(bytes))
		if c.scrubEvery.Load() <= 0 {
			return errScrubOff
		}
		if time.Since(saved) > saveScrubEvery {
			saved = time.Now()
			c.save(state)
		}
		return c.pacer.wait(ctx, bytes)
	}
	for pause.For(ctx, heartbeatEvery) {
		every := time.Duration(c.scrubEvery.Load())
		resumed := state.AfterStripe != 0
		due := resumed || time.Since(state.Began).Abs() >= every
		if every <= 0 || !due {
			continue
		}
		began := time.Now()
		err := c.checkAssigned(ctx, &state.AfterStripe, pace)
		progressed := err == nil || state.AfterStripe != 0
		if !resumed && progressed {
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

// checkAssigned checks the copies that the leader says this node holds, and reports what
// differs. It starts past the stripe *after and advances that, to 0 at the end. A scrub
// passes pace, which is called after each read. An audit passes nil.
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
			// A scrub may take hours over one page, so it reports and advances at each block.
			if pace != nil {
				if err := c.report(ctx, findings); err != nil {
					return err
				}
				findings = nil
				*after = block.Expected.Copy.Stripe
			}
		}
		if err := c.report(ctx, findings); err != nil {
			return err
		}
		*after = page.Next
		if page.Next == 0 {
			return nil
		}
	}
}

// check checks a copy's header and, if pace is set, all its bytes. A copy that is marked
// bad is always read in full, since it may be good again and only that can show it.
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
