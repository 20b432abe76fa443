package heal

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/d3store/d3store/api"
	"github.com/d3store/d3store/internal/network/blockio"
	"github.com/d3store/d3store/internal/network/planwire"
	"github.com/d3store/d3store/pkg/meta/internal/record"
	"github.com/d3store/d3store/pkg/meta/internal/state"
	"github.com/d3store/d3store/pkg/repair"
)

var errNotCommitted = errors.New("the stripe or its target changed before the new blocks could be committed")

// job is one plan for one stripe.
type job struct {
	stripe      *api.Stripe
	needs       stripeNeeds
	plan        repair.Plan
	rebuilds    bool
	margin      int
	reservation reservation
	// earlierCopies has, for each step, the copies that its target may use again.
	earlierCopies []*api.EarlierCopies

	// Set when it starts to run.
	cancel context.CancelFunc
	config *state.ClusterConfig
	pace   atomic.Int64

	mu        sync.Mutex
	traffic   api.Work  // all of it so far
	unmetered api.Work  // what the meter has yet to collect
	counted   time.Time // when traffic last grew

	// Set before it is sent to finished.
	committed bool
	err       error
}

func (j *job) started() bool { return j.cancel != nil }

// targets returns the nodes on which the plan stores blocks.
func (j *job) targets() []string {
	var nodes []string
	for _, step := range j.plan.Steps {
		nodes = append(nodes, step.Root.Node)
	}
	return nodes
}

// nodesWithSpareCopies returns the targets that store a block only to pass it on.
func (j *job) nodesWithSpareCopies() (nodes []string) {
	for _, step := range j.plan.Steps {
		for _, index := range step.Keeps {
			if !slices.Contains(j.plan.Moves, repair.Move{Index: index, Node: step.Root.Node}) {
				nodes = append(nodes, step.Root.Node)
			}
		}
	}
	return nodes
}

// readsHungDisk reports whether the plan reads a block whose disk has hung since it was made.
func (j *job) readsHungDisk(v *clusterView) bool {
	hung := v.conditions.BlocksOn(j.stripe, api.DiskState_DISK_STATE_HUNG) &^ j.needs.missing
	var reads func(repair.Vertex) bool
	reads = func(vertex repair.Vertex) bool {
		return slices.ContainsFunc(vertex.Blocks, hung.Has) || slices.ContainsFunc(vertex.Children, reads)
	}
	return slices.ContainsFunc(j.plan.Steps, func(step repair.Step) bool { return reads(step.Root) })
}

// needsDownNode reports whether a node that the plan needs is down. Waiting for the
// stream to stall would hold its links for nothing.
func (j *job) needsDownNode(v *clusterView) bool {
	down := func(node string) bool { return v.downtimes[node] != notDown }
	return slices.ContainsFunc(j.targets(), down) ||
		slices.ContainsFunc(j.plan.Hops(), func(hop repair.Hop) bool { return down(hop.From) })
}

// runJob runs a reserved job and closes its reservation, whether or not jobCtx
// was cancelled. If ctx ends first, the next leader closes it.
func (h *Healer) runJob(ctx, jobCtx context.Context, j *job) error {
	epoch, err := j.reservation.epoch()
	if epoch == 0 {
		return err
	}
	outcome := &record.Outcome{Epoch: epoch, Rebuilt: j.rebuilds, Touched: j.targets(), Traffic: &j.traffic}
	var failed error
	outcome.Blocks, failed = h.runSteps(jobCtx, j, epoch)
	if failed == nil {
		outcome.Touched = j.nodesWithSpareCopies()
	}
	j.committed, err = h.commit(ctx, outcome)
	if err != nil {
		return err
	}
	if !j.committed && failed == nil {
		return errNotCommitted
	}
	return failed
}

// runSteps has the datanodes run a plan's steps in order, and returns the new copies.
func (h *Healer) runSteps(ctx context.Context, j *job, epoch uint64) (map[uint32]*api.Block, error) {
	disks := map[repair.Move]uint64{}
	// The links can take the next job while this one is synced and committed.
	release := sync.OnceFunc(func() { sendJob(ctx, h.received, j) })
	defer release()
	for number, step := range j.plan.Steps {
		request := planwire.Step(j.stripe, step, epoch, disks)
		request.EarlierCopies = j.earlierCopies[number]
		request.Pace = j.pace.Load()
		counted := make([]int64, len(step.Root.Children))
		stored, err := blockio.Rebuild(ctx, h.pool, j.config.Nodes[step.Root.Node].GetAddress(), request, func(received []int64) int64 {
			for i, bytes := range received[:min(len(received), len(counted))] {
				j.count(step.Root.Children[i].Node, step.Root.Node, bytes-counted[i])
				counted[i] = bytes
			}
			if number == len(j.plan.Steps)-1 && len(counted) > 0 && slices.Min(counted) == request.Keeps[0].Length {
				release()
			}
			return j.pace.Load()
		})
		if err != nil {
			return nil, err
		}
		for i, index := range step.Keeps {
			disks[repair.Move{Index: index, Node: step.Root.Node}] = stored[i]
		}
	}
	blocks := map[uint32]*api.Block{}
	for _, move := range j.plan.Moves {
		blocks[uint32(move.Index)] = &api.Block{Node: move.Node, Disk: disks[move], Crc32C: j.stripe.Blocks[move.Index].Crc32C}
	}
	return blocks, nil
}

// count notes bytes that the root of a step has received. Every hop between
// racks ends at a root.
func (j *job) count(from, to string, bytes int64) {
	up, down := j.config.Nodes[from].GetRack(), j.config.Nodes[to].GetRack()
	if up == down || bytes == 0 {
		return
	}
	hop := &api.Work{UpBytes: map[string]int64{up: bytes}, DownBytes: map[string]int64{down: bytes}}
	j.mu.Lock()
	defer j.mu.Unlock()
	state.AddTraffic(&j.traffic, hop)
	state.AddTraffic(&j.unmetered, hop)
	j.counted = time.Now()
}

// ratesSince returns the bytes a second on each link of a job that began then.
func (j *job) ratesSince(began time.Time) map[repair.Link]float64 {
	j.mu.Lock()
	defer j.mu.Unlock()
	rates := map[repair.Link]float64{}
	for link, bytes := range linksOf(&j.traffic) {
		rates[link] = float64(bytes) / j.counted.Sub(began).Seconds()
	}
	return rates
}

func linksOf(work *api.Work) map[repair.Link]int64 {
	links := map[repair.Link]int64{}
	for rack, bytes := range work.UpBytes {
		links[repair.Link{Rack: rack, Up: true}] = bytes
	}
	for rack, bytes := range work.DownBytes {
		links[repair.Link{Rack: rack}] = bytes
	}
	return links
}
