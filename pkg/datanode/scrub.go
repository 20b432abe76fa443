package datanode

import (
	"context"
	"encoding/json"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/base/diskwatch"
	"github.com/d3store/d3store/internal/base/pause"
	"github.com/d3store/d3store/pkg/datanode/internal/store"
)

const (
	scrubStateFile    = "scrub.json"
	savePositionEvery = time.Minute
	minScrubRate      = 1 << 20 // bytes a second, so that a nearly empty disk is soon done
)

var errScrubOff = errors.New("scrubbing is off")

// scrubber slowly reads every byte that the leader says this node holds, to find rot. Each
// directory has a goroutine, a pace and a position of its own.
type scrubber struct {
	*Server
	every         atomic.Int64 // a time.Duration; 0 turns scrubs off
	pacers        []*pacer     // by directory
	scrubbedBytes atomic.Int64
}

// scrubState is how far the scrub of one disk has come. It is saved on that disk, or frequent
// restarts would leave the last blocks unread for ever.
type scrubState struct {
	Began       time.Time `json:"began"`
	AfterStripe uint64    `json:"after_stripe,string"` // 0 between passes
}

func newScrubber(s *Server, directories int) *scrubber {
	c := &scrubber{Server: s}
	for range directories {
		c.pacers = append(c.pacers, newPacer(minScrubRate))
	}
	return c
}

// applyHeartbeat takes the scrub's period, and shares the node's bytes out among the disks by
// how much is used on each.
func (c *scrubber) applyHeartbeat(response *api.HeartbeatResponse, disks []*api.DiskStatus) {
	c.every.Store(response.ScrubEveryNanos)
	var used float64
	for _, disk := range disks {
		used += float64(disk.CapacityBytes - disk.FreeBytes)
	}
	for i, disk := range disks {
		share := float64(disk.CapacityBytes-disk.FreeBytes) / max(used, 1)
		c.pacers[i].bytesPerSecond.Store(scrubRate(int64(share*float64(response.Bytes)), time.Duration(response.ScrubEveryNanos)))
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

func (c *scrubber) run(ctx context.Context) {
	var directories sync.WaitGroup
	for i := range c.pacers {
		directories.Go(func() { c.runOn(ctx, i) })
	}
	directories.Wait()
}

// runOn scrubs whichever disk is in one directory. It starts a pass whenever the period has
// gone by since the last one began, and resumes a pass that was cut short.
func (c *scrubber) runOn(ctx context.Context, directory int) {
	scrub := &diskScrub{scrubber: c}
	for ; ctx.Err() == nil; pause.For(ctx, heartbeatEvery) {
		disk := c.store.Statuses()[directory]
		if disk.State >= api.DiskState_DISK_STATE_HUNG {
			continue
		}
		if disk.Id != scrub.disk {
			scrub = c.loadScrub(disk.Id, c.pacers[directory])
		}
		if scrub.due() && scrub.pass(ctx) != nil {
			pause.For(ctx, retryPause)
		}
	}
}

// diskScrub is the scrub of one disk.
type diskScrub struct {
	*scrubber
	disk  uint64
	pacer *pacer
	state scrubState
	saved time.Time
}

func (c *scrubber) loadScrub(disk uint64, pacer *pacer) *diskScrub {
	scrub := &diskScrub{scrubber: c, disk: disk, pacer: pacer, saved: time.Now()}
	if json.Unmarshal(c.store.ReadSmallFile(disk, scrubStateFile), &scrub.state) != nil {
		scrub.state = scrubState{Began: time.Now()}
		scrub.save()
	}
	return scrub
}

func (d *diskScrub) due() bool {
	every := time.Duration(d.every.Load())
	return every > 0 && (d.state.AfterStripe != 0 || time.Since(d.state.Began).Abs() >= every)
}

// pass reads the disk's blocks from the saved position to the end.
func (d *diskScrub) pass(ctx context.Context) error {
	defer d.save()
	began := time.Now()
	for {
		page, err := d.fleet.ListBlocks(ctx, &api.ListBlocksRequest{Caller: d.caller, AfterStripe: d.state.AfterStripe})
		if err != nil {
			return err
		}
		if d.state.AfterStripe == 0 {
			d.state.Began = began
		}
		// A scrub may take hours over one page, so it reports and advances at each block.
		for _, block := range slices.DeleteFunc(page.Blocks, d.isElsewhere) {
			// If it stops within this block, it resumes here.
			d.state.AfterStripe = block.Expected.Copy.Stripe - 1
			if err := d.scrubBlock(ctx, block); err != nil {
				return err
			}
		}
		d.state.AfterStripe = page.Next
		if page.Next == 0 {
			return nil
		}
	}
}

// isElsewhere reports whether a block is another disk's to scrub. A leader of the first release
// names no disks, and the first disk's scrub then reads them all.
func (d *diskScrub) isElsewhere(block *api.Assigned) bool {
	if block.Disk == store.AnyDisk {
		return slices.Index(d.store.Disks(), d.disk) != 0
	}
	return block.Disk != d.disk
}

func (d *diskScrub) scrubBlock(ctx context.Context, block *api.Assigned) error {
	if time.Since(d.saved) > savePositionEvery {
		d.save()
	}
	// If the disk hangs, this may be called once more, beside the next pass.
	afterRead := func(bytes int) error {
		d.scrubbedBytes.Add(int64(bytes))
		if d.every.Load() <= 0 {
			return errScrubOff
		}
		return d.pacer.wait(ctx, bytes)
	}
	err := d.checkCopy(ctx, block, afterRead)
	ownDiskHung := errors.Is(err, diskwatch.ErrHung) && block.Disk == d.disk
	if ctx.Err() != nil || errors.Is(err, errScrubOff) || ownDiskHung {
		return errors.Join(ctx.Err(), err)
	}
	if finding := d.findingOf(block, err); finding != nil {
		return d.report(ctx, []*api.Finding{finding})
	}
	return nil
}

func (d *diskScrub) save() {
	d.saved = time.Now()
	d.savePosition(d.disk, scrubStateFile, d.state)
}

// savePosition writes the position of a scrub or an audit to a disk.
func (s *Server) savePosition(disk uint64, file string, position any) {
	text, err := json.Marshal(position)
	if err == nil {
		err = s.store.WriteSmallFile(disk, file, text)
	}
	if err != nil {
		s.log.Warn("could not save a position", "file", file, "error", err)
	}
}
